package recursor

import (
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

const (
	maxHostAddrs = 8 // of one family, for one server
	// maxHostAliases allows what RFC 2181 section 10.3 forbids and some zones do.
	maxHostAliases = 3
	maxExploring   = 16 // lookups in the background
)

// host is the addresses of one family of a name server. They are not validated:
// that would need the keys that only such servers can give, and a false address
// cannot forge what is signed.
type host struct {
	addrs   []netip.Addr
	failed  bool // the name does not exist or cannot be resolved
	final   bool // and the other family would fare no better
	glue    bool // it is the word of the parent; see askForGlue
	expires time.Time
}

func (h *host) Size() int { return 64 + 24*cap(h.addrs) }

func (t *task) knownHost(key cache.Key) *host {
	if h := t.store.hosts.Get(key); h != nil && t.cfg.Now().Before(h.expires) {
		return h
	}
	return nil
}

// lookUp returns the addresses of a server of zone.
func (t *task) lookUp(zone string, key cache.Key) *host {
	if h := t.knownHost(key); h != nil && !h.glue {
		return h
	}
	if slices.Contains(t.seeking, zone) {
		if !names.Within(key.Name, zone) {
			t.circles++
		}
		return &host{} // the zone's servers can be found only through each other
	}
	if !t.mayLookUp() {
		return &host{failed: true, final: true}
	}
	defer t.indent("looking up %s %s, a server of %s", key.Name, dns.Type(key.Type), zone)()
	t.seeking = append(t.seeking, zone)
	circles := t.circles
	h, ttl := t.resolveHost(key)
	t.seeking = t.seeking[:len(t.seeking)-1]
	// Going in a circle says nothing of the name: another server may yet lead out.
	if h.failed && !h.final && t.circles > circles {
		return &host{failed: true, final: true}
	}
	if h.failed {
		t.budget.failedLookups.Add(1)
	}
	if !h.failed || t.blameless() {
		h.expires = t.cfg.Now().Add(max(ttl, minWorkingTTL))
		t.store.hosts.Put(key, h)
	}
	return h
}

// mayLookUp charges one lookup to the budget, if that has room.
func (t *task) mayLookUp() bool {
	if len(t.seeking) == maxNesting || t.budget.failedLookups.Load() >= maxFailedLookups || t.budget.lookups.Add(1) > maxLookups {
		t.cfg.Observe(limitLookups)
		t.budget.curbed.Store(true)
		return false
	}
	return true
}

// addressesIn returns those of a server, from an answer for its name or from glue.
func addressesIn(reply *scrub.Reply, name string) (addrs []netip.Addr) {
	switch reply.Kind {
	case scrub.Answer:
		for _, rr := range reply.Answer[0].Records[:min(len(reply.Answer[0].Records), maxHostAddrs)] {
			addr, _ := scrub.Address(rr)
			addrs = append(addrs, addr)
		}
	case scrub.Referral:
		if i := slices.IndexFunc(reply.Servers, func(s scrub.Server) bool { return s.Name == name }); i >= 0 {
			addrs = reply.Servers[i].Addrs
		}
	}
	return addrs
}

func (t *task) resolveHost(key cache.Key) (*host, time.Duration) {
	ttl := t.cfg.MaxTTL
	for range maxHostAliases + 1 {
		if t.special(key) != nil {
			break
		}
		var reply *scrub.Reply
		if fault := t.walk(key, func(r *scrub.Reply, _ string) bool { reply = r; return true }, nil); fault != nil {
			return &host{failed: true, final: fault.silent}, failureTTL
		}
		ttl = min(ttl, t.lifetime(reply))
		if reply.Kind == scrub.Alias {
			key.Name = reply.Target
			continue
		}
		missing := reply.Kind != scrub.Answer && reply.Kind != scrub.NoData
		return &host{addrs: addressesIn(reply, key.Name), failed: missing, final: missing}, ttl
	}
	return &host{failed: true, final: true}, failureTTL
}

// explore looks up a server of zone in the background.
func (r *Recursor) explore(zone, name string) {
	if r.exploring.Add(1) > maxExploring {
		r.exploring.Add(-1)
		return
	}
	go func() {
		defer r.exploring.Add(-1)
		defer r.contain()
		t := r.newTask(newBudget())
		for _, qtype := range t.families() {
			if t.lookUp(zone, cache.Key{Name: name, Type: qtype}).failed {
				return
			}
		}
	}()
}
