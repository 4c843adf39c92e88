package corefile

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
)

// service is listeners that one server block can stand for: each key on each address.
type service struct {
	keys        []string
	addrs       []netip.Addr // none means all
	certificate site.Certificate
	clients     site.Clients
	comment     string
}

var loopback6 = site.Single(netip.IPv6Loopback())

func services(d *site.Draft, whole source.Option) (all []service) {
	var ports []service
	listeners := slices.Clone(d.Listeners)
	slices.SortStableFunc(listeners, func(a, b site.Listener) int { return cmp.Compare(a.Scheme, b.Scheme) })
	for _, l := range listeners {
		keys := []string{fmt.Sprintf("%s.:%d", l.Scheme, l.Port)}
		taken := slices.ContainsFunc(ports, func(s service) bool { return slices.Equal(s.keys, keys) && slices.Contains(s.addrs, l.Addr) })
		i := slices.IndexFunc(ports, func(s service) bool {
			return slices.Equal(s.keys, keys) && s.certificate == l.Certificate && slices.Equal(s.clients, l.Clients)
		})
		switch {
		case taken:
		case i < 0:
			ports = append(ports, service{keys: keys, addrs: []netip.Addr{l.Addr}, certificate: l.Certificate, clients: l.Clients})
		default:
			ports[i].addrs = append(ports[i].addrs, l.Addr)
		}
	}
	for _, port := range ports {
		shared := slices.ContainsFunc(ports, func(s service) bool { return slices.Equal(s.keys, port.keys) && !slices.Equal(s.addrs, port.addrs) })
		if !port.settleWildcards(d, whole, shared, ports) {
			continue
		}
		i := slices.IndexFunc(all, func(s service) bool {
			return slices.Equal(s.addrs, port.addrs) && slices.Equal(s.clients, port.clients) &&
				(s.certificate == port.certificate || s.certificate == site.Certificate{})
		})
		if i < 0 {
			all = append(all, port)
		} else {
			all[i].keys, all[i].certificate = append(all[i].keys, port.keys...), port.certificate
		}
	}
	return all
}

// settleWildcards is needed because our wildcard socket takes both families, where the
// source's took one. So either the other family's clients are left out, or the wildcard
// becomes this host's addresses. It reports whether any listener is left.
func (s *service) settleWildcards(d *site.Draft, whole source.Option, shared bool, ports []service) bool {
	slices.SortFunc(s.addrs, netip.Addr.Compare)
	all4, all6 := slices.Contains(s.addrs, netip.IPv4Unspecified()), slices.Contains(s.addrs, netip.IPv6Unspecified())
	outside6 := slices.ContainsFunc(s.addrs, func(a netip.Addr) bool { return a.Is6() && !a.IsLoopback() })
	switch {
	case !all4 && !all6:
	case !shared && all4 && all6:
		s.addrs = nil
	case !shared && all4 && !outside6 && slices.Contains(s.addrs, netip.IPv6Loopback()):
		s.narrow(site.Everyone[0], loopback6)
	case !shared && all4 && !outside6:
		s.narrow(site.Everyone[0])
	case !shared && all6 && !slices.ContainsFunc(s.addrs, netip.Addr.Is4):
		s.narrow(site.Everyone[1])
	default:
		d.Remark(whole, "a wildcard stands beside single addresses, so bind lists the addresses that this host has now")
		addrs := slices.DeleteFunc(slices.Clone(s.addrs), netip.Addr.IsUnspecified)
		for _, own := range d.Addresses() {
			taken := slices.ContainsFunc(ports, func(o service) bool { return slices.Equal(o.keys, s.keys) && slices.Contains(o.addrs, own.Addr()) })
			if !taken && (own.Addr().Is4() && all4 || own.Addr().Is6() && all6) {
				addrs = append(addrs, own.Addr())
			}
		}
		slices.SortFunc(addrs, netip.Addr.Compare)
		s.addrs = slices.Compact(addrs)
		return len(s.addrs) > 0
	}
	return true
}

func (s *service) narrow(reach ...netip.Prefix) {
	var left []string
	for _, n := range s.clients {
		if n.View != nil && !n.Prefix.Addr().IsLoopback() && !site.Holds(reach[0], n.Prefix) {
			left = append(left, n.Prefix.String())
		}
	}
	if left != nil {
		s.comment = "Left out, since there was no listener in their family: " + strings.Join(left, " ")
	}
	s.addrs, s.clients = nil, s.clients.Within(reach...)
}
