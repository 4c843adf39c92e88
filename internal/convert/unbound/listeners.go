package unbound

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/convert/site"
)

func (r *reader) readListeners() error {
	a, err := r.readAccess()
	if err != nil {
		return err
	}
	port := r.port(r.one("port", "53"))
	do4, do6 := r.one("do-ip4", "yes"), r.one("do-ip6", "yes")
	if !site.Yes(do6.value()) {
		r.recursion.Set("ipv6", "off")
	}
	if !site.Yes(do4.value()) {
		r.Remark(do4.Option, "servers are still asked over IPv4")
	}
	schemes, certificate, noCertificate := r.readEncryption()
	clients := map[*class]site.Clients{}
	for _, o := range r.interfaces() {
		host, port, _, err := endpoint(o.value(), port)
		addrs, unknown := r.addressesOf(host)
		if !r.OK(o.Option, cmp.Or(err, unknown)) || port == 0 {
			continue
		}
		l := site.Listener{Scheme: schemes[port], Port: port}
		if l.Scheme != site.Plain && !r.OK(o.Option, noCertificate) {
			continue
		} else if l.Scheme != site.Plain {
			l.Certificate = certificate
		}
		own := cmp.Or(a.interfaces[o.value()], a.interfaces[fmt.Sprint(host, "@", port)])
		if clients[own] == nil {
			clients[own] = a.clients(own)
		}
		for _, l.Addr = range addrs {
			l.Clients = clients[own]
			if l.Addr.Is4() && site.Yes(do4.value()) || l.Addr.Is6() && site.Yes(do6.value()) {
				r.Listeners = append(r.Listeners, l)
			}
		}
	}
	return nil
}

func (r *reader) port(o option) uint16 {
	port, err := site.Port(o.value())
	r.OK(o.Option, err)
	return port
}

// interfaces returns the interface lines, or those that Unbound takes in their place.
func (r *reader) interfaces() []option {
	written := r.take("interface")
	automatic, ports := r.one("interface-automatic", "no"), strings.Fields(r.one("interface-automatic-ports", "").value())
	var values []string
	switch {
	case site.Yes(automatic.value()) && len(ports) > 0:
		for _, port := range ports {
			values = append(values, "0.0.0.0@"+port, "::@"+port)
		}
	case site.Yes(automatic.value()):
		values = []string{"0.0.0.0", "::"}
	case written == nil:
		values = []string{"127.0.0.1", "::1"}
	default:
		return written
	}
	var implied []option
	for _, value := range values {
		implied = append(implied, option{automatic.Option, []string{value}})
	}
	return implied
}

func (r *reader) addressesOf(host string) (addrs []netip.Addr, err error) {
	if addr, err := netip.ParseAddr(host); err == nil && addr.Zone() == "" {
		return []netip.Addr{addr.Unmap()}, nil
	}
	for _, prefix := range r.Interfaces[host] {
		addrs = append(addrs, prefix.Addr())
	}
	if addrs == nil {
		return nil, fmt.Errorf("%.80q is not an address, or an interface of this host", host)
	}
	return slices.DeleteFunc(addrs, func(a netip.Addr) bool { return a.Is6() && a.IsLinkLocalUnicast() }), nil
}

// readEncryption says which ports are encrypted. None is without a key.
func (r *reader) readEncryption() (schemes map[uint16]site.Scheme, certificate site.Certificate, err error) {
	schemes = map[uint16]site.Scheme{r.port(r.one("https-port", "443")): site.HTTPS, r.port(r.one("tls-port", "853")): site.TLS}
	for _, o := range slices.Concat(r.take("tls-additional-port"), r.take("tls-additional-ports"), r.take("additional-tls-port")) {
		schemes[r.port(o)] = site.TLS
	}
	if o := r.one("quic-port", "0"); o.value() != "0" {
		r.Lost(o.Option, "to serve DNS over QUIC, add quic://.:PORT to the server block's keys")
	}
	if o := r.one("http-notls-downstream", "no"); site.Yes(o.value()) {
		r.Lost(o.Option, "DoH is served with TLS")
	}
	chain, key := r.file(r.one("tls-service-pem", "")), r.file(r.one("tls-service-key", ""))
	if key == "" {
		return nil, certificate, nil
	}
	certificate, err = r.Certificate(chain, key)
	return schemes, certificate, err
}
