package selector

import (
	"net/netip"
	"strings"

	"github.com/activedns/activedns/internal/subnet"
)

// specialRanges follows IANA's special-purpose registries (RFC 6890), with
// multicast. IPv6 outside 2000::/3 is special as a whole.
var specialRanges = prefixes(
	"0.0.0.0/8", "10.0.0.0/8", subnet.Shared.String(), "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12",
	"192.0.0.0/24", "192.0.2.0/24", "192.31.196.0/24", "192.52.193.0/24", "192.88.99.0/24", "192.168.0.0/16",
	"192.175.48.0/24", "198.18.0.0/15", "198.51.100.0/24", "203.0.113.0/24", "224.0.0.0/3",
	"2001::/23", "2001:db8::/32", "2002::/16", "2620:4f:8000::/48", "3fff::/20",
)

var globalUnicast = netip.MustParsePrefix("2000::/3")

func special(addr netip.Addr) bool {
	return !addr.Is4() && !globalUnicast.Contains(addr) || within(specialRanges, addr)
}

func prefixes(texts ...string) []netip.Prefix {
	all := make([]netip.Prefix, len(texts))
	for i, text := range texts {
		all[i] = netip.MustParsePrefix(text)
	}
	return all
}

// These hosts often show a good certificate on port 443 while their real work is
// on another port, or depends on reaching one machine in particular.
var (
	exceptedNames = set(
		// push
		"push.apple.com", "mtalk.google.com", "notify.windows.com", "wns.windows.com", "push.services.mozilla.com",
		// encrypted DNS
		"dns.google", "dns.google.com", "cloudflare-dns.com", "one.one.one.one", "dns.cloudflare.com", "dns.quad9.net",
		"dns.nextdns.io", "doh.opendns.com", "dns.adguard-dns.com", "dns.alidns.com", "doh.pub", "dot.pub",
		// VPNs and relays
		"mask.icloud.com", "mask-h2.icloud.com", "cloudflareclient.com",
		// connectivity checks
		"captive.apple.com", "connectivitycheck.gstatic.com", "connectivitycheck.android.com", "msftconnecttest.com",
		"msftncsi.com", "detectportal.firefox.com", "connectivity-check.ubuntu.com", "nmcheck.gnome.org",
	)
	// safeSearch holds the targets that a filtering upstream points search engines
	// at. Any other address would pass its proof, and undo the filter.
	safeSearch = set(
		"forcesafesearch.google.com", "restrict.youtube.com", "restrictmoderate.youtube.com", "strict.bing.com", "safe.duckduckgo.com",
	)
	// exceptedHosts are first labels, with or without a number after them.
	exceptedHosts = set("smtp", "imap", "pop", "mx", "vpn", "stun", "turn", "doh")
)

func builtinExcept(name string) bool {
	host, domain, _ := strings.Cut(name, ".")
	if strings.Contains(domain, ".") && exceptedHosts[strings.TrimRight(host, "0123456789-")] {
		return true
	}
	_, found := longestMatch(exceptedNames, name)
	return found || strings.HasSuffix(name, "-mtalk.google.com")
}

func set(words ...string) map[string]bool {
	all := make(map[string]bool, len(words))
	for _, word := range words {
		all[word] = true
	}
	return all
}
