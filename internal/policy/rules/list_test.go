package rules

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func mustList(t testing.TB, text string) *Set {
	t.Helper()
	set, err := ReadList(strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func matches(set *Set, name string) bool {
	_, ok := set.MatchName(Name, name)
	return ok
}

var forms = []string{
	"ads.example", "ADS.Example.", "  ads.example\t", "ads.example # why", "ads.example#why", "ads.example ; why", `"ads.example"`, "ads.example,",
	"0.0.0.0 ads.example", "127.0.0.1\tlocalhost ads.example", ":: ads.example", "fe80::1%lo0 ads.example # why",
	"*.ads.example", ".ads.example", "||ads.example^", "||ADS.example^|", "||ads.example^$important", "||*.ads.example^", "||ads.example^ ! why",
	"address=/ads.example/0.0.0.0", "address=/ads.example/", "local=/ads.example/", "ａｄｓ。example", "\ufeffads.example",
}

func TestEveryFormCoversItsNameAndAllBelow(t *testing.T) {
	for _, form := range forms {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			set := mustList(t, strings.Join([]string{"[Adblock Plus 2.0]", "! a title", "# a comment", "", "127.0.0.1 localhost", form}, end))
			if set.Size != 1 || set.Unused.Count != 0 {
				t.Errorf("%q gives %d entries, and %v", form, set.Size, set.Unused)
			}
			for name, want := range map[string]bool{"ads.example": true, "a.b.ads.example": true, "bads.example": false, "example": false, `x\.ads.example`: false, "": false} {
				if matches(set, name) != want {
					t.Errorf("%q: a match of %q is not %t", form, name, want)
				}
			}
		}
	}
	if !matches(mustList(t, "||Bücher.example^"), "www.xn--bcher-kva.example") {
		t.Error("a Unicode name does not match as it is asked")
	}
}

func TestALineThatMeansLessBlocksNothing(t *testing.T) {
	for _, line := range []string{
		"||news.example/ads.js", "||news.example^$third-party", "||news.example^$client=192.0.2.1", "news.example##.banner", "news.example#@#.banner",
		"||news*.example^", "/news.example/", "https://news.example/ads", "server=/news.example/192.0.2.53", "news.example is fine",
		"192.0.2.1", "192.0.2.0/24", "example", "news..example", strings.Repeat("x", 64) + ".news.example", "\x1b[2Jnews.example",
	} {
		set := mustList(t, "ads.example\n"+line)
		if set.Size != 1 || set.Unused.Count != 1 || !strings.HasPrefix(set.Unused.Examples[0], "line 2: ") || strings.Contains(set.Unused.String(), "\x1b") {
			t.Errorf("%q gives %d entries, and %v", line, set.Size, set.Unused)
		}
	}
}

func TestAdblockExceptions(t *testing.T) {
	set := mustList(t, "||a.example^\n@@||ok.a.example^\n||no.ok.a.example^$important\n||deep.ok.a.example^")
	for name, want := range map[string]bool{"x.a.example": true, "x.ok.a.example": false, "deep.ok.a.example": false, "x.no.ok.a.example": true} {
		if matches(set, name) != want {
			t.Errorf("a match of %s is not %t", name, want)
		}
	}
}

func TestWhatIsNoListIsRefused(t *testing.T) {
	for text, cause := range map[string]string{
		"\n<!DOCTYPE html>\nads.example": "web page",
		`{"error":"quota"}`:              "error message",
		"ads.example\n\x00\x00\x00":      "line 2 holds a zero byte",
		strings.Repeat("x", maxLine+1):   "a line of more than",
	} {
		if _, err := ReadList(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.30q: %v", text, err)
		}
	}
}

func TestADraftLeavesItsTableAsItWas(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var d draft[mark]
		var tables []table[mark]
		var models []map[string]mark
		model := map[string]mark{}
		for range 4 {
			for _, n := range rapid.SliceOfN(rapid.IntRange(0, 90), 0, 100).Draw(t, "changes") {
				name, m := fmt.Sprint(n/3), mark(n%3)
				d.change(name, func(mark) mark { return m })
				model[name] = m
			}
			maps.DeleteFunc(model, func(_ string, m mark) bool { return m == 0 })
			tables, models, d = append(tables, d.table), append(models, maps.Clone(model)), draft[mark]{table: d.table}
		}
		for i, model := range models {
			for n := range 31 {
				if name := fmt.Sprint(n); tables[i].get(name) != model[name] || tables[i].len != len(model) {
					t.Fatalf("version %d differs at %s", i, name)
				}
			}
		}
	})
}

func TestManyNames(t *testing.T) {
	const n = 100_000 // enough for a dozen in each shard
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, "h%d.example\n", 2*i)
	}
	set := mustList(t, text.String())
	for i := range 2 * n {
		if matches(set, fmt.Sprintf("h%d.example", i)) != (i%2 == 0) {
			t.Fatal(i)
		}
	}
}

func FuzzList(f *testing.F) {
	for _, form := range forms {
		f.Add(form + "\r\n@@||a.example^")
	}
	f.Add("\u00a0#\n\u2003;x\n0.0.0.0 #")
	f.Fuzz(func(t *testing.T, text string) {
		set, err := ReadList(strings.NewReader(text))
		if err != nil {
			return
		}
		if matches(set, "") || strings.ContainsFunc(set.Unused.String(), func(r rune) bool { return r < ' ' }) {
			t.Errorf("it matches the root, or shows %q", set.Unused)
		}
		if twice := mustList(t, "! again\n"+text+"\n"+text); twice.Size != set.Size || twice.Unused.Count != 2*set.Unused.Count {
			t.Errorf("%d entries and %d unused, but twice over %d and %d", set.Size, set.Unused.Count, twice.Size, twice.Unused.Count)
		}
	})
}
