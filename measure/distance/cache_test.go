package distance

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/clock"
)

const drawn = "pO>A/20 pA>B pD>BC pB>/0"

func contents(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestFormat1(t *testing.T) {
	fixture := contents(t, "testdata/format1.json")
	r := draw("p", "")
	r.Cache = fileWith(t, fixture)
	if result := r.rank(t, "D"); route(result.Hosts[0]) != "ABD 28" || result.Queries != 0 || result.CachedAnswers != 5 {
		t.Errorf("from the fixture: %+v", result)
	}
	r = draw("p", drawn)
	r.Cache = filepath.Join(t.TempDir(), "new", "cache.json")
	r.rank(t, "D")
	if contents(t, r.Cache) != fixture {
		t.Errorf("it wrote:\n%s", contents(t, r.Cache))
	}
	if files, _ := os.ReadDir(filepath.Dir(r.Cache)); len(files) != 1 {
		t.Errorf("it left %v", files)
	}
}

func TestWhichAnswersServe(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*rig)
		want   int
	}{
		"fresh":             {func(r *rig) { r.Clock = clock.NewSimulated(epoch.Add(time.Hour)) }, 5},
		"old":               {func(r *rig) { r.Clock = clock.NewSimulated(epoch.Add(time.Hour + time.Second)) }, 0},
		"from the future":   {func(r *rig) { r.Clock = clock.NewSimulated(epoch.Add(-time.Hour)) }, 0},
		"another resolver":  {func(r *rig) { r.Resolver.Addr = netip.MustParseAddrPort("192.0.2.54:53") }, 0},
		"a provider is new": {func(r *rig) { r.Providers = []string{"q.test", "p.test"} }, 5},
	} {
		r := draw("p", drawn)
		r.Cache = fileWith(t, contents(t, "testdata/format1.json"))
		c.change(r)
		if result := r.rank(t, "D"); result.CachedAnswers != c.want || route(result.Hosts[0]) != "ABD 28" {
			t.Errorf("%s: %+v", name, result)
		}
	}
}

func TestSavingKeepsOthersAnswersAndDropsOldOnes(t *testing.T) {
	r, other := draw("p", drawn), draw("q", "qO>A qD>A")
	r.Cache = fileWith(t, "")
	other.Cache = r.Cache
	r.Progress = func(int, int) { other.rank(t, "D") }
	r.rank(t, "D")
	if entries, err := readCache(r.Cache); len(entries) != 7 {
		t.Errorf("after two runs at once: %v, %v", entries, err)
	}
	other.Clock = clock.NewSimulated(epoch.Add(2 * time.Hour))
	other.rank(t, "D")
	if entries, err := readCache(r.Cache); len(entries) != 2 {
		t.Errorf("two hours on: %v, %v", entries, err)
	}
}

func TestAnUnreadableCacheIsLeftAlone(t *testing.T) {
	good := contents(t, "testdata/format1.json")
	for text, part := range map[string]string{
		`{"kind":"activedns distance graph","format":2,"answers":{"new":1}}`: "format 2, from a newer version",
		`{"format":1,"answers":[]}`:                     "not a cache",
		"192.0.2.1\n":                                   "not a cache",
		"\x01\x02\x00":                                  "cannot be read",
		good[:200]:                                      "damaged",
		strings.Replace(good, ":20,", ":-1,", 1):        "answer 1",
		strings.Replace(good, "68.0/24", "68.0/0", 1):   "answer 2",
		strings.Replace(good, `"10.0.65.1"`, "null", 1): "answer 1",
	} {
		r := draw("p", drawn)
		r.Cache = fileWith(t, text)
		_, err := Rank(t.Context(), r.Config, at('O'), []string{at('D')})
		wantError(t, err, part)
		if contents(t, r.Cache) != text || len(r.asked) > 0 {
			t.Errorf("%q was changed, or queries were sent", text)
		}

		// The same, if it appears during the run.
		r.Cache = fileWith(t, "")
		r.Progress = func(int, int) { _ = os.WriteFile(r.Cache, []byte(text), 0o600) }
		r.Warn = func(warning error) { err = warning }
		err = nil
		if r.rank(t, "D").Completed != 1 || contents(t, r.Cache) != text {
			t.Errorf("%q was changed, or the result was lost", text)
		}
		wantError(t, err, part)
	}
}

func TestAFullCacheKeepsTheNewest(t *testing.T) {
	entries, err := readCache("testdata/format1.json")
	if err != nil {
		t.Fatal(err)
	}
	entries[4].Time = epoch.Add(time.Second)
	s := &survey{Config: draw("p", "").Config}
	text, _ := encodeCache(s.current(entries), 400)
	kept, err := readCache(fileWith(t, string(text)))
	if len(text) > 400 || len(kept) != 2 || kept[0].Time.Equal(epoch) {
		t.Errorf("%v\n%s", err, text)
	}
}

func TestALinkToTheCacheStaysALink(t *testing.T) {
	r, target := draw("p", drawn), fileWith(t, "")
	r.Cache = target + ".link"
	if err := os.Symlink(target, r.Cache); err != nil {
		t.Skip(err)
	}
	r.rank(t, "D")
	if contents(t, target) == "" {
		t.Error("the link was replaced")
	}
}
