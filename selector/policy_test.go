package selector

import (
	"net/netip"
	"testing"

	"github.com/activedns/activedns/table"
)

func TestScreen(t *testing.T) {
	policy := Policy{Except: map[string]bool{"bank.com": true}}
	for name, want := range map[string]Reason{
		"www.example.com": "", "a.b.co.za": "", "user.github.io": "", "notbank.com": "", "turn.com": "", "popular.shop.com": "",
		"forcesafesearch.google.com": excepted, "bank.com": excepted, "a.b.bank.com": excepted,
		"stun1.l.google.com": exceptedBuiltin, "alt3-mtalk.google.com": exceptedBuiltin, "pop3.isp.net": exceptedBuiltin,
		"printer": notPublic, "wiki.corp": notPublic, "router.home.arpa": notPublic, `a\.b.com`: notPublic, "": notPublic,
	} {
		if got := policy.Screen(name); got != want {
			t.Errorf("%q: got %q, want %q", name, got, want)
		}
	}
}

func TestAdmits(t *testing.T) {
	policy := Policy{Allow: prefixes("10.1.0.0/16"), Deny: prefixes("10.1.2.0/24")}
	for addr, want := range map[string]bool{
		"128.66.0.1": true, "2a00::1": true, "10.1.1.1": true, "10.1.2.1": false, "10.2.0.1": false, "240.0.0.1": false,
		"::": false, "::1": false, "::ffff:128.66.0.1": false, "64:ff9b::a00:1": false, "fe80::1": false, "2002:a00:1::": false,
	} {
		if policy.Admits(netip.MustParseAddr(addr)) != want {
			t.Errorf("%s: want %v", addr, want)
		}
	}
}

func TestTheLongestVerifyCounts(t *testing.T) {
	policy := Policy{Verify: map[string]table.Verify{"": table.VerifyPing, "mirror.org": table.VerifyHTTP, "id.mirror.org": table.VerifyTLS}}
	for name, want := range map[string]table.Verify{"a.com": table.VerifyPing, "dl.mirror.org": table.VerifyHTTP, "x.id.mirror.org": table.VerifyTLS} {
		if got := policy.VerifyFor(name); got != want {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
}
