package plugin

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestListsAsPeopleSaveThem(t *testing.T) {
	t.Chdir(t.TempDir())
	const clean = "192.0.2.0/24\n2001:db8::/32\n"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	for _, text := range []string{
		clean, utf16, "\ufeff192.0.2.7/24\r\n\r\n2001:DB8::/32", "; peers\r192.0.2.0/24 # one\r\t2001:db8::/32\u00a0\r", `"192.0.2.0/24","2001:db8::/32"`,
	} {
		if err := os.WriteFile("peers", []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := ranges([]string{"peers"}); err != nil || fmt.Sprint(got) != "[192.0.2.0/24 2001:db8::/32]" {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

func TestAListIsToldFromItsEntries(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{"example.edu": "$TTL 60", "names.txt": ".a.com\n*.b.com\n", "empty": "# none\n", "bad": "192.0.2.0/24\n192.0.2/24\n"} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := names([]string{"example.edu", "names.txt", "lan"}); err != nil || fmt.Sprint(got) != "[example.edu a.com b.com lan]" {
		t.Errorf("got %v, %v", got, err)
	}
	for _, c := range []struct {
		set        func(*settings, []string) error
		args, want string
	}{
		{addDenied, "bad", `bad:2: "192.0.2/24" is not a network`},
		{addDenied, "192.0.2.0/33", "is not a network"},
		{addDenied, "/no/list", "no such file"},
		{addExcepted, "gone.txt", "no such file"},
		{addOnly, "empty", "no range in empty"},
		{addPreferred, "20", "come before the milliseconds"},
		{addPreferred, "192.0.2.0/24 -1", "not from 0 to 1000"},
		{addPreferred, "192.0.2.0/24 NaN", "not from 0 to 1000"},
	} {
		if err := c.set(new(settings), strings.Fields(c.args)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s gives %v, want %q", c.args, err, c.want)
		}
	}
}
