package advice

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/coredns/caddy/caddyfile"
)

func expectWarnings(t *testing.T, find func([]caddyfile.ServerBlock) []string, cases map[string]string) {
	t.Helper()
	for text, want := range cases {
		parsed, err := caddyfile.Parse("Corefile", strings.NewReader(strings.ReplaceAll(text, ";", "\n")), nil)
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Join(find(parsed), "\n"); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestAnOpenBlock(t *testing.T) {
	expectWarnings(t, openBlocks, map[string]string{
		". {;recurse;clients 10.0.0.0/8 ::/0;}":                "Corefile:3: this block is open to the world",
		". {;recurse;clients 0.0.0.0/1 128.0.0.0/1;}":          "open to the world",
		". {;forward . 192.0.2.1;}":                            "Corefile:2: this block is open",
		". {;recurse;}":                                        "",
		". {;recurse;clients !0.0.0.0/0 fc00::/7 10.0.0.0/8;}": "",
		". {;recurse;bind 10.0.0.1 ::1;clients 0.0.0.0/0;}":    "",
		"example.org {;file db;clients 0.0.0.0/0;}":            "",
	})
}

func TestAForwardingLoop(t *testing.T) {
	own := []netip.Addr{netip.MustParseAddr("192.0.2.53")}
	expectWarnings(t, func(blocks []caddyfile.ServerBlock) []string { return loops(blocks, own) }, map[string]string{
		". {;forward . 127.0.0.1;}":                                          "Corefile:2: this is a forwarding loop",
		".:5300 {;recurse {;forward corp 192.0.2.1 192.0.2.53:5300;};}":      "Corefile:3: this is a forwarding loop: 192.0.2.53:5300",
		". {;forward . 127.0.0.1:54;};.:54 {;recurse {;forward . ::1;};}":    "Corefile:2: this is a forwarding loop",
		"corp {;forward . 127.0.0.1;};. {;recurse;}":                         "Corefile:2: this is a forwarding loop",
		". {;forward . 127.0.0.1:5353;}":                                     "",
		". {;bind 192.0.2.53;forward . 127.0.0.1;}":                          "",
		". {;recurse {;stub corp 127.0.0.1;};};corp {;file db;}":             "",
		". {;forward . 127.0.0.1:54;};.:54 {;recurse {;forward corp ::2;};}": "",
	})
}

func TestAMissingSeed(t *testing.T) {
	expectWarnings(t, Seeds, map[string]string{
		". {;activedns {;seed reach.go gone.log;};}": "Corefile:3: the seed gives no names: open gone.log",
		". {;activedns {;seed *.go .;};}":            "",
	})
}
