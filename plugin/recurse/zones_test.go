package recurse

import (
	"fmt"
	"strings"
	"testing"
)

const (
	zoneFile = "@ 60 SOA ns admin 1 60 60 600 60\n"
	keyFile  = `key "k" { algorithm hmac-sha256; secret "c2VjcmV0"; };`
)

func TestZones(t *testing.T) {
	path := file(t, zoneFile)
	cfg, err := parseText(fmt.Sprintf(`recurse {
		stub Campus.Example. 192.0.2.1 [::1]:5353
		stub 172.16.0.0/15 192.0.2.1
		stub 0/25.2.0.192.in-addr.arpa 192.0.2.1
		forward _msdcs.bücher.example 192.0.2.2
		forward . tls://dns.example@192.0.2.3 https://dns.example first
		iterate a.example
		zone lab %s
		zone 10.0.0.0/8 primary 192.0.2.4:5300 192.0.2.5 key %s
	}`, path, file(t, keyFile)))
	if err != nil {
		t.Fatal(err)
	}
	want := "[{campus.example. stub [192.0.2.1 [::1]:5353] false  [] } " +
		"{16.172.in-addr.arpa. stub [192.0.2.1] false  [] } {17.172.in-addr.arpa. stub [192.0.2.1] false  [] } " +
		"{0/25.2.0.192.in-addr.arpa. stub [192.0.2.1] false  [] } {_msdcs.xn--bcher-kva.example. forward [192.0.2.2] false  [] } " +
		"{. forward [tls://dns.example https://dns.example/dns-query] true  [] } {a.example. iterate [] false  [] } " +
		"{lab. file [] false " + path + " [] } {10.in-addr.arpa. secondary [] false  [192.0.2.4:5300 192.0.2.5:53] k.}]"
	if got := fmt.Sprint(cfg.Zones); got != want {
		t.Errorf(" got %s\nwant %s", got, want)
	}
}

func TestMistakesInZones(t *testing.T) {
	for line, want := range map[string]string{
		"stub a.example":                                  "write it as",
		"stub 192.0.2.1 192.0.2.2":                        "not a domain name",
		"stub a.example ns.a.example":                     "not an IP address",
		"stub a.example tls://192.0.2.1":                  "not an IP address",
		"stub a.example 0.0.0.0":                          "cannot be the address",
		"stub a.example" + strings.Repeat(" ::1", 33):     "32 servers",
		"forward . first":                                 "must follow",
		"forward . first 192.0.2.1":                       `"first" is not`,
		"forward . 192.0.2.1@5353":                        "not an IP address",
		"iterate a.example A.example.":                    "already",
		"zone a.example /no/such/file":                    "no such file",
		"zone a.example " + file(t, zoneFile+"www A 1.2"): "line: 2",
		"zone a.example primary":                          "write it as",
		"zone a.example primary ::1 key":                  "write it as",
		"zone a.example primary ::1 key " + file(t, "x"):  "it should read",
		"zone 172.16.0.0/12 primary ::1":                  "16 reverse zones",
		"ca " + file(t, "x"):                              "no certificate",
	} {
		if _, err := parseText("recurse {\n" + line + "\n}"); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "Testfile:2") {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}
