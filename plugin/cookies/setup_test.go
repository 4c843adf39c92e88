package cookies

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coredns/caddy"
)

func TestSetup(t *testing.T) {
	const secret = "e5e973e5a6b2a43f48e7dc849e37bfcf"
	path := filepath.Join(t.TempDir(), "secret")
	for _, c := range []struct{ text, file, refusal string }{
		{"cookies", "", ""},
		{"cookies off", "", ""},
		{"cookies require {\nsecret_file FILE\n}", "\ufeff# new\r\n" + secret + "\r\n\r\n" + strings.ToUpper(secret) + " # old", ""},
		{"cookies {\nsecret_file FILE\n}", "\n" + secret[2:], "secret:2: a secret is 32"},
		{"cookies {\nsecret_file FILE\n}", "# none\n", "has 0 secrets"},
		{"cookies maybe", "", "not on, off or require"},
		{"cookies off\ncookies on", "", "give it once"},
	} {
		if err := os.WriteFile(path, []byte(c.file), 0o600); err != nil {
			t.Fatal(err)
		}
		err := setup(caddy.NewTestController("dns", strings.ReplaceAll(c.text, "FILE", path)))
		if said := fmt.Sprint(err); (err == nil) != (c.refusal == "") || !strings.Contains(said, c.refusal) || strings.Contains(said, secret[2:]) {
			t.Errorf("%q with %q gives %v", c.text, c.file, err)
		}
	}
}
