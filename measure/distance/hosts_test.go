package distance

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func fileWith(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestReadHosts(t *testing.T) {
	want := []string{"192.0.2.1", "r1---a.example", "2001:db8::1", "xn--bcher-kva.example"}
	clean := strings.Join(want, "\n")
	for _, text := range []string{
		clean,
		"\ufeff# mirrors\r\n\r\n ::ffff:192.0.2.1 # near\r\nR1---A.Example.\r\n[2001:DB8:0::1]\r\nBücher.example\r\n",
		"Host;;\n\"" + strings.Join(want, "\";;\n\"") + "\";;\n;;\n",
		"\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00",
	} {
		if got, err := ReadHosts(fileWith(t, text)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q gives %q, %v", text, got, err)
		}
	}
	for text, part := range map[string]string{
		"# none\n":                                "names no host",
		"a.example\n192.0.2":                      `:2: "192.0.2" is not`,
		"a.example b.example":                     ":1:",
		"192.0.2.0/24":                            ":1:",
		"https://a.example/":                      ":1:",
		"fe80::1%eth0":                            ":1:",
		"a\x1b[2J.example":                        `\x1b`,
		strings.Repeat("a.", 100000):              ":1:",
		strings.Repeat("192.0.2.1\n", maxHosts+1): "more than 10000",
	} {
		_, err := ReadHosts(fileWith(t, text))
		wantError(t, err, part)
	}
}

func TestBadSettingsSendNothing(t *testing.T) {
	for part, change := range map[string]func(*Config){
		"the rate is 0":      func(c *Config) { c.Rate = 0 },
		"the rate is NaN":    func(c *Config) { c.Rate = math.NaN() },
		"rounds is 101":      func(c *Config) { c.Rounds = 101 },
		"age is 0s":          func(c *Config) { c.Cache, c.CacheAge = "file", 0 },
		"not a voter":        func(c *Config) { c.Providers = []string{"p.test=voter"} },
		"twice":              func(c *Config) { c.Providers = []string{"p.test", "P.test.=loose"} },
		`role "fast"`:        func(c *Config) { c.Providers = []string{"p.test=fast"} },
		"not a host name":    func(c *Config) { c.Providers = []string{"192.0.2.1"} },
		"16 is the most":     func(c *Config) { c.Providers = make([]string, maxProviders+1) },
		"not a regular file": func(c *Config) { c.Cache = t.TempDir() },
	} {
		r := draw("p", "pO>A pD>A")
		change(&r.Config)
		_, err := Rank(t.Context(), r.Config, at('O'), []string{at('D')})
		wantError(t, err, part)
		if len(r.asked) > 0 {
			t.Errorf("%s: asked %v", part, r.asked)
		}
	}
}
