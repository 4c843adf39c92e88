package advice

import (
	"strings"
	"testing"

	"github.com/coredns/caddy/caddyfile"
)

func TestWhatLeavesACampusZoneOrAFilterOpen(t *testing.T) {
	const both, campus = ". tls://. https://.:8443 {\nrecurse\n}\n", " {\nfile db\n}\n"
	for text, want := range map[string]string{
		both + "Campus.example:53" + campus:                                                 "Corefile:2: the block of campus.example. lacks",
		both + "campus.example tls://campus.example" + campus:                               "add https://campus.example:8443 to",
		both + "10.0.0.0/8" + campus:                                                        "add tls://10.in-addr.arpa:853 https://10.in-addr.arpa:8443 to",
		". {\nrecurse\n}\ntls://. {\nforward . 192.0.2.1\n}\na.example" + campus:            "Corefile:5: the block of a.example.",
		both + "a.example tls://a.example:853" + campus + "https://a.example:8443" + campus: "",
		". tls://. {\nrecurse {\nstub example 192.0.2.1\n}\n}\na.example" + campus:          "",
		". {\nrecurse\n}\na.example:5353" + campus:                                          "",
		". {\nactivedns\nforward . 192.0.2.1\n}":                                            "Corefile:3: if this upstream filters",
		". {\nactivedns\nrecurse {\nstub a 192.0.2.1\nforward . ::1\n}\n}":                  "Corefile:5: if this upstream filters",
		". {\nactivedns\nrecurse {\nforward a 192.0.2.1\n}\n}":                              "",
		". {\nrecurse {\nforward . 192.0.2.1\n}\n}":                                         "",
		". {\nactivedns {\nmode shadow\n}\nforward . 192.0.2.1\n}":                          "",
		". {\nactivedns {\nmode steer\ndeny 203.0.113.0/24\n}\nforward . 192.0.2.1\n}":      "",
	} {
		all, err := caddyfile.Parse("Corefile", strings.NewReader(text), nil)
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Join(Corefile(all), "\n"); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
