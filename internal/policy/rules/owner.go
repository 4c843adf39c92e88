package rules

import (
	"net/netip"
	"slices"
	"strings"
)

var networkTriggers = map[string]Trigger{"rpz-client-ip": Client, "rpz-ip": Address, "rpz-nsip": ServerAddress}

// parseOwner reads the name of a record, less its zone's (draft-vixie-dnsop-dns-rpz
// section 4). It returns a name or a network, or for nonsense the value triggers.
func parseOwner(owner string) (_ Trigger, name string, _ netip.Prefix) {
	dot := strings.LastIndexByte(owner, '.')
	rest, last := owner[:max(dot, 0)], owner[dot+1:]
	if !strings.HasPrefix(last, "rpz-") {
		return Name, owner, netip.Prefix{}
	}
	if last == "rpz-nsdname" && rest != "" {
		return ServerName, rest, netip.Prefix{}
	}
	trigger, known := networkTriggers[last]
	if network := parseNetwork(rest); known && network.IsValid() {
		return trigger, "", network
	}
	return triggers, "", netip.Prefix{}
}

// parseNetwork reads 24.0.2.0.192, or 48.zz.db8.2001 (section 4.1.1).
func parseNetwork(text string) netip.Prefix {
	bits, rest, _ := strings.Cut(text, ".")
	parts := strings.Split(rest, ".")
	slices.Reverse(parts)
	addr := strings.Join(parts, ".")
	if len(parts) != 4 || slices.Contains(parts, "zz") {
		addr = strings.NewReplacer(":zz:", "::", "zz:", "::", ":zz", "::", "zz", "::").Replace(strings.Join(parts, ":"))
	}
	network, _ := netip.ParsePrefix(addr + "/" + bits)
	if network != network.Masked() || network.Bits() == 0 {
		return netip.Prefix{}
	}
	if network.Addr().Is4In6() {
		return netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-96)
	}
	return network
}
