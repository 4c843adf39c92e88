package listeners

import (
	"strings"
	"testing"

	"github.com/coredns/caddy"
)

func TestMistakesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"proxy_protocol 10.0.0.1 10.1.0.0/16": "",
		"proxy_protocol":                      "your load balancers",
		"proxy_protocol 10.0.0.1 ::/0":        "anyone could pose as any client",
		"proxy_protocol ::ffff:0.0.0.0/96":    "anyone could pose as any client",
		"proxy_protocol balancer":             "is not a network",
		"ddr off":                             "",
		"ddr dns.example":                     "",
		"ddr .":                               "write it once",
		"ddr on\nddr off":                     "write it once",
		"ddr 10.0.0.1":                        "is an address",
	} {
		setup := setupProxies
		if strings.HasPrefix(text, "ddr") {
			setup = setupDDR
		}
		err := setup(caddy.NewTestController("dns", text))
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}
