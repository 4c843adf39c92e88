package admin

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
)

// withoutScheme finds the host of a URL as a browser shows it, whatever its path holds. A
// classless reverse name has a slash too (RFC 2317).
var withoutScheme = regexp.MustCompile(`^(?:[A-Za-z]+://)?([^/?#:\s]+\.[^/?#:\s]+)(?::\d+)?(?:[/?#].*)?$`)

// ParseName reads a name as people type or paste it, a URL included. The result
// is in lower-case ASCII with no final dot, and empty for the root.
func ParseName(text string) (string, error) {
	name := strings.TrimSpace(text)
	if name == "." {
		return "", nil
	}
	if u, err := url.Parse(name); err == nil && u.Host != "" {
		name = u.Hostname()
	} else if match := withoutScheme.FindStringSubmatch(name); match != nil && !strings.HasSuffix(strings.ToLower(strings.TrimSuffix(name, ".")), ".arpa") {
		name = match[1]
	}
	name, err := dnsname.ASCII(strings.TrimSuffix(name, "."))
	unfit := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`\"@;()`, r) }
	if _, ok := dns.IsDomainName(name); err != nil || !ok || strings.HasSuffix(name, ".") || strings.ContainsFunc(name, unfit) {
		return "", fmt.Errorf("%.300q is not a domain name", text)
	}
	return name, nil
}
