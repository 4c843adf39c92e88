package dnsclient

import (
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
)

// The usual ports.
const (
	Port      = 53
	tlsPort   = 853 // for QUIC too
	httpsPort = 443
)

// Transport is the way a query travels.
type Transport uint8

// The transports.
const (
	UDP Transport = iota
	TCP
	TLS   // RFC 7858
	HTTPS // RFC 8484
	QUIC  // RFC 9250
)

// Server is one DNS server and the way to reach it.
type Server struct {
	Transport Transport
	// Addr holds only a port while the server is known by Name alone. The
	// caller looks the name up before an exchange.
	Addr netip.AddrPort
	Name string // what its certificate must show, for TLS, HTTPS and QUIC
	Path string // for HTTPS
}

// At returns the plain server at an address.
func At(addr netip.Addr) Server { return Server{Addr: netip.AddrPortFrom(addr, Port)} }

// Labelled is a server under the name that a report gives it.
type Labelled struct {
	Label string
	Server
}

// ParseServer reads [tcp://]IP[:PORT], tls://HOST[:PORT] or https://HOST[:PORT][/PATH].
// HOST is an address, a name, or NAME@IP for a name that needs no lookup.
func ParseServer(text string) (Server, error) { return parse(text, false) }

// ParseSessionServer also reads quic://HOST[:PORT]. Client.Exchange keeps no
// QUIC connection, so such a server is for those who hold a Session.
func ParseSessionServer(text string) (Server, error) { return parse(text, true) }

func parse(text string, withQUIC bool) (Server, error) {
	if !strings.Contains(text, "://") {
		return parsePlain(text)
	}
	u, err := url.Parse(text)
	if err != nil {
		return Server{}, fmt.Errorf("%q is not a URL", text)
	}
	var server Server
	var port uint64
	switch {
	case u.Scheme == "dns", u.Scheme == "udp":
		return parsePlain(u.Host)
	case u.Scheme == "tcp":
		server, err = parsePlain(u.Host)
		server.Transport = TCP
		return server, err
	case u.Scheme == "tls":
		server, port = Server{Transport: TLS}, tlsPort
	case u.Scheme == "https":
		server, port = Server{Transport: HTTPS, Path: u.RequestURI()}, httpsPort
		if u.Path == "" {
			server.Path = "/dns-query"
		}
	case u.Scheme == "quic" && withQUIC:
		server, port = Server{Transport: QUIC}, tlsPort
	case withQUIC:
		return Server{}, fmt.Errorf("%q: the scheme must be tls://, https:// or quic://", text)
	default:
		return Server{}, fmt.Errorf("%q: the scheme must be tls:// or https://", text)
	}
	if u.Port() != "" {
		port, err = strconv.ParseUint(u.Port(), 10, 16)
		if err != nil || port == 0 {
			return Server{}, fmt.Errorf("%q: the port must be from 1 to 65535", text)
		}
	}
	addr, notAddr := netip.ParseAddr(u.Hostname())
	server.Addr = netip.AddrPortFrom(addr.Unmap(), uint16(port))
	server.Name = u.Hostname()
	if u.User != nil {
		if notAddr != nil {
			return Server{}, fmt.Errorf("%q: an IP address must follow the @", text)
		}
		server.Name = u.User.Username()
	}
	server.Name = dnsname.Plain(server.Name)
	if _, ok := dns.IsDomainName(server.Name); !ok {
		return Server{}, fmt.Errorf("%q names no host", text)
	}
	return server, nil
}

func parsePlain(text string) (Server, error) {
	if addr, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		return At(addr.Unmap()), nil
	}
	addr, err := netip.ParseAddrPort(text)
	if err != nil || addr.Port() == 0 {
		return Server{}, fmt.Errorf("%q is not an IP address, a tls:// or an https:// server", text)
	}
	return Server{Addr: netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())}, nil
}

// String names the server to an operator.
func (s Server) String() string {
	switch s.Transport {
	case TLS:
		return "tls://" + s.authority(tlsPort)
	case QUIC:
		return "quic://" + s.authority(tlsPort)
	case HTTPS:
		return "https://" + s.authority(httpsPort) + s.Path
	default:
		if s.Addr.Port() == Port {
			return s.Addr.Addr().String()
		}
		return s.Addr.String()
	}
}

func (s Server) authority(usualPort uint16) string {
	host := s.Name
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	if s.Addr.Port() == usualPort {
		return host
	}
	return host + ":" + strconv.Itoa(int(s.Addr.Port()))
}
