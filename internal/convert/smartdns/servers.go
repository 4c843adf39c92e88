package smartdns

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
)

func (r *reader) readServer(l *line) {
	groups := l.take("g", "group")
	excluded, bootstrap := l.take("e", "exclude-default-group") != nil, l.take("b", "bootstrap-dns") != nil
	if l.group != "" {
		groups = append(groups, l.group)
	}
	if !excluded && !bootstrap {
		groups = append(groups, "")
	}
	if l.take("p") != nil {
		l.flags = append(l.flags, flag{name: "proxy"})
	}
	server, err := upstream(l)
	if !r.OK(l.Option, err) {
		return
	}
	for _, group := range groups {
		if !slices.Contains(r.upstreams[group], server) {
			r.upstreams[group] = append(r.upstreams[group], server)
		}
	}
}

var plainPath = regexp.MustCompile(`^[\w./%?&=~+-]*$`)

// upstream quotes no URL in its errors, since that may hold a password.
func upstream(l *line) (string, error) {
	text := l.value()
	if addr, err := netip.ParseAddr(text); err == nil && addr.Is6() {
		text = "[" + text + "]"
	}
	if !strings.Contains(text, "://") {
		text = cmp.Or(strings.TrimPrefix(strings.TrimPrefix(l.Name, "server"), "-"), "udp") + "://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.User != nil || !plainPath.MatchString(u.RequestURI()) {
		return "", errors.New("its address cannot be carried")
	}
	usual, known := map[string]string{"udp": "53", "tcp": "53", "tls": "853", "https": "443"}[u.Scheme]
	if !known {
		return "", errors.New("upstreams are asked over UDP, TCP, TLS or HTTPS")
	}
	port, err := site.Port(cmp.Or(u.Port(), usual))
	if err != nil {
		return "", err
	}
	verified, announced := l.one("tls-host-verify"), strings.TrimPrefix(l.one("host-name"), "-")
	name, host := cmp.Or(verified, announced, u.Hostname()), cmp.Or(l.one("host-ip"), u.Hostname())
	if strings.HasPrefix(name, "*.") {
		name = cmp.Or(announced, u.Hostname())
	}
	l.flags = slices.DeleteFunc(l.flags, func(f flag) bool { return f.name == "http-host" && f.value == name })
	switch u.Scheme {
	case "tls":
		return site.Encrypted(site.TLS, name, host, port)
	case "https":
		server, err := site.Encrypted(site.HTTPS, name, host, port)
		return server + strings.TrimSuffix(u.RequestURI(), "/"), err
	case "tcp":
		return site.OverTCP(host, port)
	}
	return site.Server(host, port)
}

// readListeners admits everyone, as SmartDNS does without acl-enable.
func (r *reader) readListeners(whole source.Option) {
	if r.binds == nil {
		r.binds = []line{{Option: whole, args: []string{"[::]:53"}}}
	}
	for _, l := range r.binds {
		listener, addrs, err := r.listener(l)
		if !r.OK(l.Option, err) {
			continue
		}
		guarded := site.Yes(r.last["acl-enable"].value()) || l.take("acl") != nil
		own := choose(&l)
		r.leaveFlags(l)
		listener.Clients = site.Partition(slices.Collect(maps.Keys(r.clients)), func(p netip.Prefix) *site.View {
			c := own
			if group, named := site.Longest(r.clients, p); named {
				c.group = cmp.Or(group, c.group)
			} else if guarded {
				return nil
			}
			return r.view(c)
		})
		if !guarded && slices.ContainsFunc(addrs, func(a netip.Addr) bool { return !a.IsPrivate() && !a.IsLoopback() }) {
			r.Remark(l.Option, "it answered everyone, and so does the Corefile; name your networks in clients")
		}
		for _, listener.Addr = range addrs {
			r.Listeners = append(r.Listeners, listener)
		}
	}
}

func (r *reader) listener(l line) (listener site.Listener, addrs []netip.Addr, err error) {
	text, device, _ := strings.Cut(l.value(), "@")
	host, port, noPort := net.SplitHostPort(text)
	listener.Scheme = map[string]site.Scheme{"bind-tls": site.TLS, "bind-https": site.HTTPS}[l.Name]
	if noPort != nil {
		host, port = strings.Trim(text, "[]"), map[site.Scheme]string{site.Plain: "53", site.TLS: "853", site.HTTPS: "443"}[listener.Scheme]
	}
	addr, notAddr := netip.ParseAddr(cmp.Or(host, "0.0.0.0"))
	listener.Port, err = site.Port(port)
	switch {
	case notAddr != nil || addr.Zone() != "" || err != nil:
		return listener, nil, fmt.Errorf("%.80q is not an address and a port", text)
	case device != "" && addr.IsUnspecified():
		for _, own := range r.Interfaces[device] {
			if a := own.Addr(); a.Is4() || addr.Is6() && !a.IsLinkLocalUnicast() {
				addrs = append(addrs, a)
			}
		}
		if addrs == nil {
			return listener, nil, fmt.Errorf("this host has no interface %.40q with an address", device)
		}
	case addr == netip.IPv6Unspecified():
		addrs = []netip.Addr{netip.IPv4Unspecified(), addr}
	default:
		addrs = []netip.Addr{addr.Unmap()}
	}
	if listener.Scheme != site.Plain {
		listener.Certificate, err = r.Certificate(r.last["bind-cert-file"].value(), r.last["bind-cert-key-file"].value())
	}
	return listener, addrs, err
}

// choice is what a listener and a client's rules say of how to answer.
type choice struct {
	group                           string
	noAddresses, noBlanks, noRoutes bool
	noAAAA, noHTTPS                 bool
}

func choose(l *line) choice {
	none := l.take("no-rules") != nil
	return choice{
		group:       l.one("g", "group"),
		noAddresses: l.take("no-rule-addr") != nil || none,
		noBlanks:    l.take("no-rule-soa") != nil || none,
		noRoutes:    l.take("no-rule-nameserver") != nil || none,
		noAAAA:      l.take("force-aaaa-soa") != nil,
		noHTTPS:     l.take("force-https-soa") != nil,
	}
}

func (r *reader) view(c choice) *site.View {
	if r.views[c] != nil {
		return r.views[c]
	}
	g := cmp.Or(r.groups[c.group], r.groups[""])
	view := &site.View{Name: c.group, Recursion: r.recursion, Policies: r.policies(g, c)}
	r.views[c] = view
	servers := r.upstreams[c.group]
	if servers == nil {
		servers = r.upstreams[""]
	}
	if servers != nil {
		view.Recursion.Routes = []site.Route{{Kind: site.Forward, Zone: site.Root, Servers: servers}}
		view.Recursion.NotLocal = []string{"arpa", "local", "internal", "test", "alt"}
	}
	if c.noRoutes {
		return view
	}
	seen := map[string]bool{}
	var routes []site.Route
	for _, route := range slices.Backward(g.routes) { // the last for a name counts
		group := route.Servers[0]
		route.Servers = r.upstreams[group]
		if route.Servers == nil && group != "-" {
			r.Lost(route.From, "no upstream is left in the group %.40q, so the default ones are asked", group)
		}
		if route.Servers == nil {
			route.Servers = servers
		}
		if !seen[route.Zone] && route.Servers != nil {
			seen[route.Zone], routes = true, append(routes, route)
		}
	}
	if seen[site.Root] {
		view.Recursion.Routes = nil
	}
	slices.Reverse(routes)
	view.Recursion.Routes = append(view.Recursion.Routes, routes...)
	return view
}
