package named

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"github.com/activedns/activedns/internal/convert/site"
)

// listenAddresses returns the single addresses that listen-on names, by itself or in an acl.
func (r *reader) listenAddresses() (addrs []netip.Addr) {
	seen := map[*statement]bool{}
	var walk func(*statement)
	walk = func(s *statement) {
		if seen[s] {
			return
		}
		seen[s] = true
		for _, e := range s.body() {
			switch prefix, err := network(e.Name); {
			case err == nil && prefix.IsSingleIP() && !prefix.Addr().IsUnspecified() && !prefix.Addr().Is4In6():
				addrs = append(addrs, prefix.Addr())
			case e.Name == "{":
				walk(e)
			default:
				walk(r.acls[e.Name])
			}
		}
	}
	for _, s := range r.options.all("listen-on", "listen-on-v6") {
		walk(s)
	}
	return addrs
}

func (r *reader) readListeners() {
	r.take(r.options, "port", "tls-port", "https-port", "http-port")
	s := r.one(r.options, "blackhole")
	blackhole := r.acl(s, new(acl))
	if len(s.body()) > 0 && s.setting() != "none" {
		r.Remark(s.Option, "these clients get REFUSED in place of silence")
	}
	for _, wildcard := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		name := map[bool]string{true: "listen-on", false: "listen-on-v6"}[wildcard.Is4()]
		statements := r.take(r.options, name)
		if statements == nil {
			statements = block{nil}
		}
		for _, s := range statements {
			l, err := r.listener(s)
			if err != nil {
				r.Lost(cmp.Or(s, r.options.first("port")).Option, "%v", err)
				continue
			}
			for _, l.Addr = range r.addresses(s, wildcard) {
				l.Clients = r.clients(l.Addr, blackhole)
				r.Listeners = append(r.Listeners, l)
			}
		}
	}
}

// listener returns all but the address.
func (r *reader) listener(s *statement) (l site.Listener, err error) {
	tls, http := cmp.Or(s.after("tls"), "none"), s.after("http")
	option, port := "port", "53"
	switch {
	case s.after("proxy") != "":
		return l, errors.New(`this listener is left out; write a block for it, with "proxy_protocol ADDR..."`)
	case tls == "none" && http != "":
		return l, errors.New("DoH without TLS is left out; a server block of its own, with https:// and no tls line, serves it")
	case http != "":
		l.Scheme, option, port = site.HTTPS, "https-port", "443"
		if endpoints := defined(r.top, "http", http).body().first("endpoints"); endpoints != nil && endpoints.setting() != "/dns-query" {
			r.Lost(endpoints.Option, "DoH is at /dns-query")
		}
	case tls != "none":
		l.Scheme, option, port = site.TLS, "tls-port", "853"
	}
	l.Port, err = site.Port(cmp.Or(s.after("port"), r.options.first(option).value(), port))
	if err != nil || l.Scheme == site.Plain {
		return l, err
	}
	settings := defined(r.top, "tls", tls).body()
	if settings.first("ca-file") != nil {
		return l, errors.New("clients' certificates are not checked, so this listener is left out")
	}
	l.Certificate, err = r.Certificate(settings.first("cert-file").value(), settings.first("key-file").value())
	return l, err
}

// addresses returns those of one family that a listen-on matches. The wildcard stands for
// all, unless a view tells them apart.
func (r *reader) addresses(s *statement, wildcard netip.Addr) (addrs []netip.Addr) {
	byDestination := slices.ContainsFunc(r.views, func(v *view) bool {
		guarded := slices.ContainsFunc(v.guards, func(g guard) bool { return !g.on.isAnyone() })
		return guarded || slices.ContainsFunc(append(slices.Clip(v.on), v.destinations), func(a *acl) bool { return !a.isAnyone() })
	})
	list := r.acl(s, r.anyone)
	everywhere := list.allows(netip.PrefixFrom(wildcard, 0)) && !slices.ContainsFunc(s.body(), func(e *statement) bool { return e.Name == "!" || r.acls[e.Name] != nil })
	if everywhere && !byDestination {
		return []netip.Addr{wildcard}
	}
	candidates := append(r.listenAddresses(), netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback())
	for _, own := range r.Addresses() {
		candidates = append(candidates, own.Addr())
	}
	for _, addr := range candidates {
		if addr.Is4() == wildcard.Is4() && list.allows(site.Single(addr)) && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	if addrs == nil && s.setting() != "none" {
		r.Lost(s.Option, "it matches no address of this host")
	}
	return addrs
}
