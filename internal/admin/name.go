package admin

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
)

// ParseName reads a name as people type or paste it, a URL included. The result
// is in lower-case ASCII with no final dot, and empty for the root.
func ParseName(text string) (string, error) {
	name := strings.TrimSpace(text)
	if name == "." {
		return "", nil
	}
	if u, err := url.Parse(name); err == nil && u.Host != "" {
		name = u.Hostname()
	}
	name, err := dnsname.ASCII(strings.TrimSuffix(name, "."))
	unfit := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`\"@;()`, r) }
	if _, ok := dns.IsDomainName(name); err != nil || !ok || strings.HasSuffix(name, ".") || strings.ContainsFunc(name, unfit) {
		return "", fmt.Errorf("%.300q is not a domain name", text)
	}
	return name, nil
}
