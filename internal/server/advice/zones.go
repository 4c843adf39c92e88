package advice

import (
	"fmt"
	"slices"
	"strings"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/parse"
	"github.com/coredns/coredns/plugin/pkg/transport"
	"github.com/miekg/dns"
)

// listener is where a block serves one zone.
type listener struct{ scheme, port string }

var usualPorts = map[string]string{
	transport.DNS: transport.Port, transport.TLS: transport.TLSPort, transport.QUIC: transport.QUICPort,
	transport.HTTPS: transport.HTTPSPort, transport.HTTPS3: transport.HTTPSPort, transport.GRPC: transport.GRPCPort,
}

func listeners(block caddyfile.ServerBlock) (zones []string, byZone map[string][]listener) {
	byZone = map[string][]listener{}
	for _, key := range block.Keys {
		scheme, rest := parse.Transport(key)
		hosts, port, _ := plugin.SplitHostPort(rest) // the Corefile can run
		if port == "" {
			port = usualPorts[scheme]
		}
		for _, host := range hosts {
			zone := dns.CanonicalName(host)
			if byZone[zone] == nil {
				zones = append(zones, zone)
			}
			byZone[zone] = append(byZone[zone], listener{scheme, port})
		}
	}
	return zones, byZone
}

// unservedZones finds a zone whose block has only some of the listeners of a wider block
// that resolves. CoreDNS chooses among the blocks of one listener, so on the others the
// zone's names are looked for outside.
func unservedZones(blocks []caddyfile.ServerBlock) (warnings []string) {
	var zones []string
	served := map[string][]listener{}
	for _, block := range blocks {
		own, byZone := listeners(block)
		for _, zone := range own {
			if served[zone] == nil {
				zones = append(zones, zone)
			}
			served[zone] = append(served[zone], byZone[zone]...)
		}
	}
	for _, block := range blocks {
		resolving := slices.Concat(statements(block, "recurse"), statements(block, "forward"))
		if len(resolving) == 0 {
			continue
		}
		wider, byZone := listeners(block)
		for _, zone := range zones {
			var missing []string
			for _, above := range wider {
				if above != zone && dns.IsSubDomain(above, zone) && !routes(block, zone) {
					missing = append(missing, missingKeys(zone, served[zone], byZone[above])...)
				}
			}
			if missing != nil {
				warnings = append(warnings, resolving[0].placed(fmt.Sprintf(
					"the block of %s lacks some listeners of this one, so there its names are asked of the outside world; "+
						"add %s to its keys, or move the zone into recurse as stub, forward or zone", zone, strings.Join(missing, " "))))
			}
		}
	}
	return warnings
}

// missingKeys returns none if the two share no listener, and so are separate services.
func missingKeys(zone string, has, wanted []listener) (keys []string) {
	for _, l := range wanted {
		if !slices.Contains(has, l) {
			keys = append(keys, strings.TrimPrefix(fmt.Sprintf("%s://%s:%s", l.scheme, strings.TrimSuffix(zone, "."), l.port), "dns://"))
		}
	}
	encrypted := func(l listener) bool { return l.scheme != transport.DNS }
	if len(keys) == len(wanted) && !slices.ContainsFunc(wanted, encrypted) {
		return nil
	}
	return keys
}

// routes reports whether a block has a way of its own to the names of a zone.
func routes(block caddyfile.ServerBlock, zone string) bool {
	covers := func(args []string) bool {
		return len(args) > 0 && slices.ContainsFunc(plugin.Host(args[0]).NormalizeExact(), func(own string) bool {
			return own != "." && dns.IsSubDomain(own, zone)
		})
	}
	lines := optionLines(block, "recurse", "stub", "forward", "zone")
	return slices.ContainsFunc(append(lines, statements(block, "forward")...), func(s statement) bool { return covers(s.args) })
}

// undoneFilters finds steering in front of a resolver that may filter. What that one
// blocks by address cannot be seen from here.
func undoneFilters(blocks []caddyfile.ServerBlock) (warnings []string) {
	for _, block := range blocks { // the options in one hold for all
		for _, option := range optionLines(block, "activedns", "mode", "role", "deny") {
			if option.name == "deny" || slices.Contains(option.args, "shadow") || slices.Contains(option.args, "measure") {
				return nil
			}
		}
	}
	for _, block := range blocks {
		forwards := slices.Concat(optionLines(block, "recurse", "forward"), statements(block, "forward"))
		i := slices.IndexFunc(forwards, func(s statement) bool { return len(s.args) > 0 && s.args[0] == "." })
		if i >= 0 && block.Tokens["activedns"] != nil && !asksOnly(blocks, forwards[i].args[1:]) {
			warnings = append(warnings, forwards[i].placed("if this upstream filters, steering can undo that, since it takes addresses from "+
				"resolvers that do not: list the ranges that it blocks under deny, which ends this warning, and the names that it rewrites under except"))
		}
	}
	return warnings
}

// asksOnly reports whether steering takes its addresses from some upstreams and no others.
func asksOnly(blocks []caddyfile.ServerBlock, upstreams []string) bool {
	var resolvers []string
	for _, block := range blocks {
		for _, option := range optionLines(block, "activedns", "resolvers", "discover") {
			resolvers = append(resolvers, option.args...)
		}
	}
	return resolvers != nil && !slices.ContainsFunc(resolvers, func(resolver string) bool { return !slices.Contains(upstreams, resolver) })
}
