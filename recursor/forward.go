package recursor

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
)

// A forwarder may have a whole resolution to do before it replies.
const (
	forwardPatience = 400 * time.Millisecond // the least before another is asked as well
	forwardWait     = 4500 * time.Millisecond
	// firstWait leaves the time to iterate after all.
	firstWait = 2 * time.Second
)

// configured is a server of a stub or forward zone.
type configured struct {
	dnsclient.Server
	// found holds the last addresses of a server that is known by name. They outlast
	// their TTL, since the server itself may be the only one that can renew them.
	found atomic.Pointer[[]netip.Addr]
	loopCheck
}

func (s *configured) addrs() []netip.AddrPort {
	if s.Addr.Addr().IsValid() {
		return []netip.AddrPort{s.Addr}
	}
	var all []netip.AddrPort
	if found := s.found.Load(); found != nil {
		for _, addr := range *found {
			all = append(all, netip.AddrPortFrom(addr, s.Addr.Port()))
		}
	}
	return all
}

// forward asks the forwarders of z. Unless it is done, the name is to be iterated for.
func (t *task) forward(z *route, key cache.Key, judge judge) (done bool, fault *failure) {
	if z.iterates() && (z.down.Load() || t.forsaken == z) {
		t.checkRoute(z)
		t.note("the forwarders are down, so iterating")
		return false, nil
	}
	_, fault = t.ask(z.top, key, false, judge)
	// The name of a forwarder has to be found somehow.
	seekingOwn := slices.Contains(t.seeking, z.Name) && !z.unlisted
	if fault == nil || !z.iterates() && !seekingOwn || !t.fair() {
		return true, fault
	}
	if fault.silent {
		t.forsaken = z
	}
	t.note("%s, so iterating", fault.reason)
	return false, nil
}

// iterates reports whether there is a way on when the forwarders fail.
func (z *route) iterates() bool { return z.First && !z.unlisted }

// addConfigured takes the operator's word for where a server may be.
func (r *nameServers) addConfigured(z *route) {
	for _, s := range z.servers {
		if !s.Addr.Addr().IsValid() {
			r.findConfigured(z, s)
		}
		if s.loops.Load() {
			r.checkLoop(z, s)
			continue
		}
		for _, addr := range s.addrs() {
			if c := r.consider(s.Name, addr); c != nil {
				c.configured = s
				if z.forwards() {
					c.patience = max(c.patience, forwardPatience)
				}
			}
		}
	}
}

func (t *task) findConfigured(z *route, s *configured) {
	var addrs []netip.Addr
	for _, qtype := range t.families() {
		h := t.lookUp(z.Name, cache.Key{Name: dns.Fqdn(s.Name), Type: qtype})
		addrs = append(addrs, h.addrs...)
		if h.final {
			break
		}
	}
	if old := s.found.Load(); addrs != nil && (old == nil || !slices.Equal(*old, addrs)) {
		s.found.Store(&addrs)
	}
}

// checksFor reports whether we validate what the forwarders of z say of a name. They
// are then told not to (RFC 6840 section 5.9), so that our anchors and exceptions decide.
func (r *Recursor) checksFor(z *route, name string) bool {
	anchor := r.anchors.Closest(name)
	return anchor != "" && (anchor != names.Root || !z.Private() || z.chained.Load() || r.anchorFor(name) == "")
}
