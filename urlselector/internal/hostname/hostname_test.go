package hostname

import (
	"regexp"
	"strings"
	"testing"

	"github.com/activedns/activedns/internal/dnsname"
)

var spellings = map[string]string{
	"WWW.Example.COM.":                   "www.example.com",
	"_dns.resolver.arpa":                 "_dns.resolver.arpa",
	"wpad":                               "wpad",
	"r3---sn-a.example":                  "r3---sn-a.example",
	"BÜCHER.example.":                    "xn--bcher-kva.example",
	"bu\u0308cher.example":               "xn--bcher-kva.example",
	"faß.example":                        "xn--fa-hia.example",
	"ｗｗｗ。example":                        "www.example",
	strings.Repeat("a", 63) + ".example": strings.Repeat("a", 63) + ".example",
	strings.Repeat("a", 64) + ".example": "",
	strings.Repeat("abcd.", 50) + "test": "",
	"":                                   "",
	".":                                  "",
	"a..example":                         "",
	"a.example..":                        "",
	".example":                           "",
	"-a1.example":                        "",
	"=cmd.example":                       "",
	`a\032b.example`:                     "",
	"\x1b[2Jü.example":                   "",
	"b\xfccher.example":                  "",
}

func TestAppend(t *testing.T) {
	for name, want := range spellings {
		if got, ok := Append([]byte("x"), []byte(name)); string(got) != "x"+want || ok != (want != "") {
			t.Errorf("%q: %q, %t; want %q", name, got[1:], ok, want)
		}
	}
}

func TestEveryByteInEveryPlace(t *testing.T) {
	valid := regexp.MustCompile(`^[a-zA-Z0-9_][a-zA-Z0-9_-]*(\.[a-zA-Z0-9_-]+)*\.?$`)
	for _, base := range []string{"a.b", "Z.b.c.d", "a.b.c.d.", "a.b.c.d.e.f.g.h.i.j.K", "ab.c.d.e.f.g.h.i.j.K"} {
		for i := range base {
			for c := range 256 {
				name := []byte(base)
				name[i] = byte(c)
				got, ok := Append(nil, name)
				if ok != valid.Match(name) || ok && string(got) != strings.ToLower(strings.TrimSuffix(string(name), ".")) {
					t.Fatalf("%q: %q, %t", name, got, ok)
				}
			}
		}
	}
}

func FuzzAppend(f *testing.F) {
	for name := range spellings {
		f.Add([]byte(name))
	}
	safe := regexp.MustCompile(`^[a-z0-9_][a-z0-9_-]{0,62}(\.[a-z0-9_-]{1,63})*$`)
	f.Fuzz(func(t *testing.T, name []byte) {
		if got, ok := Append(nil, name); ok && (!safe.Match(got) || len(got) > dnsname.MaxText) {
			t.Errorf("%q became %q", name, got)
		}
	})
}
