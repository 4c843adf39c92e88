package simnet

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet/geo"
)

// Host is one address and what listens there. The zero value is a healthy IPv4
// web server that serves no site.
type Host struct {
	// Addr may be left out: the host then gets one of Family, in a block of its
	// own while the 128 kept for this last.
	Addr   netip.Addr
	Family Family

	RTT    time.Duration // the least that a round trip takes
	Jitter time.Duration // the most that is added to it
	Loss   float64       // the share of round trips that are lost

	// PingRTT, if set, is that of something else that answers its pings.
	PingRTT time.Duration
	// FirstByte is how long it works on a request before it replies.
	FirstByte time.Duration
	// Status, if set, is its reply to every request.
	Status int
	// Proxied puts it behind a transparent proxy on the campus, as the fault Proxy does all hosts.
	Proxied bool

	NoECH       bool // it lacks the world's ECH key
	DropsICMP   bool
	HTTP, HTTPS Port
	Down        bool // nothing answers
	Stopped     bool // ping works, but the web server is not running

	// Serves names sites that it serves, beside those whose owner lists it.
	Serves []string
	// Other is its reply for a site that it does not serve; nil means 404, under
	// a certificate for another name.
	Other *Page
}

// Port is how a host meets a connection.
type Port uint8

// The states of a port.
const (
	Open     Port = iota
	Closed        // refused
	Filtered      // dropped
)

// Page is a host's reply to "HEAD /" for one name. The zero value is 200, under
// a valid certificate.
type Page struct {
	Status   int
	Redirect string // the host that the Location header names
	Server   string
	Cert     Cert
	Expires  time.Time // the certificate's end; zero means 60 days from now
	Key      int       // pages with the same number show the same public key
	Mute     bool      // the connection is closed with no reply
}

// Cert is the state of a certificate.
type Cert uint8

// The states of a certificate.
const (
	Valid Cert = iota
	WrongName
	Untrusted
	Expired
)

// strangersKey is the Key of a host that does not know the site.
const strangersKey = -1

const certLife = 60 * 24 * time.Hour

type host struct {
	Host
	serves   map[string]bool
	poses    map[string]Page
	fleet    *fleet
	operator *operator
	resolver *resolver
	trips    int
}

// AddHost adds a host and returns its address.
func (w *World) AddHost(spec Host) netip.Addr {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !spec.Addr.IsValid() {
		if w.added == handBlocks*geo.BlockSize {
			panic("simnet: no address is left for another host")
		}
		spec.Addr = address(spec.Family, handBlock+geo.Block(w.added%handBlocks), 1+w.added/handBlocks)
		w.added++
	}
	return w.addHost(spec).Addr
}

func (w *World) addHost(spec Host) *host {
	if w.hosts[spec.Addr] != nil {
		panic(fmt.Sprintf("simnet: there is already a host at %s", spec.Addr))
	}
	h := &host{Host: spec}
	h.Family = FamilyOf(spec.Addr)
	if w.steady {
		h.Jitter, h.Loss = 0, 0
	}
	h.takeServes()
	w.hosts[spec.Addr] = h
	return h
}

// ChangeHost lets change set any field of a host but its address. Names that it
// puts in Serves are added to those that the host serves. It must not call the
// world.
func (w *World) ChangeHost(addr netip.Addr, change func(*Host)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	h := w.host(addr)
	change(&h.Host)
	h.takeServes()
}

// Kill makes a host silent.
func (w *World) Kill(addr netip.Addr) { w.ChangeHost(addr, func(h *Host) { h.Down = true }) }

// StopWeb makes a host refuse connections. It still answers ping.
func (w *World) StopWeb(addr netip.Addr) { w.ChangeHost(addr, func(h *Host) { h.Stopped = true }) }

// Revive undoes Kill and StopWeb.
func (w *World) Revive(addr netip.Addr) {
	w.ChangeHost(addr, func(h *Host) { h.Down, h.Stopped = false, false })
}

// Serve makes a host serve a site, and undoes Pose.
func (w *World) Serve(addr netip.Addr, name string) {
	w.ChangeHost(addr, func(h *Host) { h.Serves = []string{name} })
}

// Pose makes a host reply for a name with a page that is not the site, and so
// has not the site's key.
func (w *World) Pose(addr netip.Addr, name string, page Page) {
	page.Key = cmp.Or(page.Key, strangersKey)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.host(addr).pose(dns.CanonicalName(name), page)
}

func (w *World) host(addr netip.Addr) *host {
	h := w.hosts[addr]
	if h == nil {
		panic(fmt.Sprintf("simnet: there is no host at %s", addr))
	}
	return h
}

func (h *host) takeServes() {
	for _, name := range h.Serves {
		name = dns.CanonicalName(name)
		h.serve(name)
		delete(h.poses, name)
	}
	h.Serves = nil
}

func (h *host) serve(name string) {
	if h.serves == nil {
		h.serves = map[string]bool{}
	}
	h.serves[name] = true
}

func (h *host) pose(name string, page Page) {
	if h.poses == nil {
		h.poses = map[string]Page{}
	}
	h.poses[name] = page
}

func (h *host) port(number uint16) Port {
	r := h.resolver
	switch {
	case number == 53 && (r != nil || h.operator != nil):
		return Open
	case r != nil && number == r.server.Addr.Port():
		return Open
	case h.Stopped:
		return Closed
	case number == 80:
		return h.HTTP
	case number == 443:
		return h.HTTPS
	}
	return Closed
}

// page returns what h replies for name, and whether that is the site itself.
func (w *World) page(h *host, name string) (page Page, genuine bool) {
	s := w.sites[name]
	page, posing := h.poses[name]
	switch {
	case posing:
	case s != nil && (h.serves[name] || slices.Contains(s.fleets, h.fleet)):
		page, genuine = s.page, true
	case h.serves[name]:
		genuine = true
	case h.Other != nil:
		page = *h.Other
	default:
		page = Page{Status: http.StatusNotFound, Server: "default", Cert: WrongName, Key: strangersKey}
	}
	page.Status, genuine = cmp.Or(h.Status, page.Status, http.StatusOK), genuine && h.Status == 0
	if now := w.now(); page.Expires.IsZero() {
		page.Expires = now.Add(certLife)
	} else if page.Cert == Valid && now.After(page.Expires) {
		page.Cert = Expired
	}
	return page, genuine
}
