package advice

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coredns/caddy/caddyfile"
	"golang.org/x/text/encoding/unicode"
)

func blocks(t *testing.T, body string) []caddyfile.ServerBlock {
	all, err := caddyfile.Parse("Corefile", strings.NewReader(". {\n"+body+"\n}"), nil)
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func TestALogThatNamesAFile(t *testing.T) {
	for body, want := range map[string]string{
		"log /var/log/dns":                         "Corefile:2: log takes /var/log/dns for a domain name",
		"log . {\nclass error\n}\nlog queries.log": "Corefile:5: log takes queries.log",
		"log stdout":                               "querylog stdout",
		"log\nlog example.com\nlog 0/25.2.0.192.in-addr.arpa\nlog . \"{remote}/{port}\"": "",
	} {
		if got := strings.Join(Corefile(blocks(t, body)), "\n"); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%q: got %q, want %q", body, got, want)
		}
	}
}

func TestUnusedLinesOfAHostsFile(t *testing.T) {
	const good = "0.0.0.0 a.example\n\n# a comment\n::1 b.example c.example # another\nfe80::1%lo0 localhost\n"
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(good)
	dir := t.TempDir()
	for text, want := range map[string]string{
		good:                                   "",
		strings.ReplaceAll(good, "\n", "\r\n"): "",
		"\ufeff# a title\n" + good:             "",
		"\ufeff" + good:                        "1 of the 3 lines of " + dir + "/list unused, since it takes only UTF-8",
		strings.ReplaceAll(good, "\n", "\r"):   "2 of the 3 lines",
		wide:                                   "3 of the 3 lines",
		good + "d.example\n||e.example^\n":     "2 of the 5 lines of " + dir + "/list unused, since they are not an address",
	} {
		if err := os.WriteFile(filepath.Join(dir, "list"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		got := strings.Join(HostsFiles(blocks(t, "root "+dir+"\nhosts list {\nfallthrough\n}")), "\n")
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
