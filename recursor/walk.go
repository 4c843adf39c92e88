package recursor

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

const (
	// A long name is revealed a label at a time at first, then in larger steps
	// (RFC 9156 section 2.3).
	maxProbes      = 10
	oneLabelProbes = 4
	// minWorkingTTL is the least that delegations, keys and the addresses of
	// servers are kept, since one resolution needs them more than once.
	minWorkingTTL = 3 * time.Second
	// unprimedTTL is how long the hints serve after priming has failed.
	unprimedTTL = time.Minute
	// wholeNamesTTL is how long a zone that has mishandled a probe is sent no other.
	wholeNamesTTL = time.Hour
)

// cut is a delegation, as the parent gave it. The child can never renew it, so a
// domain that its parent has withdrawn does not live on (CVE-2012-1033).
type cut struct {
	zone, parent string
	servers      []scrub.Server
	// security is the referral's DS set or its proof that there is none, packed.
	security         []byte
	learned, expires time.Time
	route            *route         // on which it was found
	edition          *atomic.Uint64 // see scrub.Reply

	// spare holds the servers that the zone lists for itself, or the root's hints.
	// They are asked when the others fail.
	spare atomic.Pointer[[]scrub.Server]
	uses  atomic.Uint32
}

func (c *cut) Size() int {
	const fixed, perServer, perAddr = 176, 48, 24
	size := fixed + len(c.parent) + cap(c.security)
	for _, servers := range [][]scrub.Server{c.servers, c.spares()} {
		size += perServer * cap(servers)
		for _, server := range servers {
			size += len(server.Name) + perAddr*cap(server.Addrs)
		}
	}
	return size
}

// configured reports whether the operator gave the servers, and not a parent.
func (c *cut) configured() bool { return c.route != nil && c == c.route.top }

// copied reports whether we have the zone ourselves.
func (c *cut) copied() bool { return c.configured() && c.route.copy != nil }

func (c *cut) spares() []scrub.Server {
	if spare := c.spare.Load(); spare != nil {
		return *spare
	}
	return nil
}

// passage is when a name that proved to be no zone cut must be probed again.
type passage struct{ expires time.Time }

func (passage) Size() int { return 24 }

// wholeNames is the key of the passage that stands for every name in a zone.
func wholeNames(zone string) cache.Key { return cache.Key{Name: zone} }

// A judge is shown each final reply, with the zone that gave it. It returns false
// to have another server asked.
type judge func(reply *scrub.Reply, zone string) bool

// walker goes down from the closest known delegation to the zone that holds a name.
type walker struct {
	*task
	key   cache.Key
	judge judge
	// denied is shown a probe's NXDOMAIN, and may take it for the name's.
	denied judge

	at        *cut
	reached   string // the longest name known to be in that zone
	minimise  bool
	probes    int
	probeType uint16
	// spurned is the zone that has failed a probe, or has denied its name.
	spurned *cut
	denies  bool
}

// walk returns nil once a judge has been shown a reply.
func (t *task) walk(key cache.Key, judge, denied judge) *failure {
	z := t.routeFor(key)
	if z.forwards() {
		if done, fault := t.forward(z, key, judge); done {
			return fault
		}
	}
	z = t.iterating(z)
	at, fault := t.iterate(z, key, judge, denied)
	if fault != nil && at != nil && at.copied() && !z.Private() {
		t.note("%s, so asking the root servers", fault.reason)
		_, fault = t.iterate(nil, key, judge, denied) // RFC 8806 section 2
	}
	return fault
}

// start returns the closest known delegation on a route to a name.
func (t *task) start(z *route, name string) (*cut, *failure) {
	switch c := t.store.cut(z, name, t.cfg.Now()); {
	case z != nil && (c == nil || !names.Below(c.zone, z.Name)):
		return z.top, nil
	case c == nil:
		return t.prime()
	default:
		return c, nil
	}
}

// iterate also returns how far it got.
func (t *task) iterate(z *route, key cache.Key, judge, denied judge) (*cut, *failure) {
	holder := key.Name
	if key.Type == dns.TypeDS {
		holder = names.Parent(holder) // RFC 4035 section 4.2
	}
	at, fault := t.start(z, holder)
	if fault != nil {
		return nil, fault
	}
	// Probes ask for an address, which fewer servers mishandle than NS (RFC 9156
	// section 2.1).
	w := walker{task: t, key: key, judge: judge, denied: denied, at: at, reached: at.zone, minimise: !t.cfg.NoMinimise, probeType: dns.TypeA}
	for {
		step := w.finish
		if name := w.nextProbe(); name != key.Name {
			step = func() (bool, *failure) { return w.probe(name) }
		}
		if done, fault := step(); done {
			return w.at, fault
		}
	}
}

func (w *walker) nextProbe() string {
	for w.minimise && w.probes < maxProbes && !w.at.copied() {
		known, all := dns.CountLabel(w.reached), dns.CountLabel(w.key.Name)
		add := 1
		if w.probes >= oneLabelProbes {
			add = max(1, (all-known)/(maxProbes-w.probes))
		}
		name := names.Suffix(w.key.Name, known+add)
		if name == w.key.Name || w.probeType == dns.TypeA && w.passed(wholeNames(w.at.zone)) {
			break
		}
		if !w.passed(cache.Key{Name: name, Type: w.probeType}) {
			return name
		}
		w.reached = name
	}
	return w.key.Name
}

func (w *walker) passed(key cache.Key) bool {
	return w.cfg.Now().Before(w.store.passed.Get(key).expires)
}

// learnSpurned remembers a zone whose reply for the whole name shows that it was wrong
// about the probe. The root and the top-level domains see too many names for that.
func (w *walker) learnSpurned(reply *scrub.Reply) {
	if w.spurned == w.at && dns.CountLabel(w.at.zone) > 1 && (!w.denies || reply.Kind != scrub.NameError) {
		w.store.passed.Put(wholeNames(w.at.zone), passage{w.cfg.Now().Add(wholeNamesTTL)})
	}
}

// probe asks about an ancestor of the name, to find the next zone cut.
func (w *walker) probe(name string) (done bool, fault *failure) {
	w.probes++
	reply, fault := w.ask(w.at, cache.Key{Name: name, Type: w.probeType}, true, nil)
	switch {
	// The root and the top-level domains drop no query for its form.
	case fault != nil && (!w.fair() || fault.silent && dns.CountLabel(w.at.zone) < 2):
		return true, fault
	case fault == nil && reply.Kind == scrub.Referral:
		w.descend(reply)
	case fault == nil && reply.Kind == scrub.NameError && w.denied != nil && w.denied(reply, w.at.zone):
		return true, nil // RFC 8020
	case fault != nil, reply.Kind == scrub.NameError, reply.Kind == scrub.Overflow, reply.Synthetic != nil:
		// Many servers deny or refuse a name that has only other names below it.
		w.note("asking for the whole name instead")
		w.minimise = false
		if fault != nil || reply.Kind == scrub.NameError {
			w.spurned, w.denies = w.at, fault == nil
		}
	default:
		w.reached = name
		expires := w.cfg.Now().Add(min(w.lifetime(reply), w.cfg.MaxNegativeTTL))
		w.store.passed.Put(cache.Key{Name: name, Type: w.probeType}, passage{expires})
	}
	return false, nil
}

// finish asks the question itself.
func (w *walker) finish() (done bool, fault *failure) {
	skipped := false
	reply, fault := w.ask(w.at, w.key, false, func(reply *scrub.Reply, zone string) bool {
		skipped = w.skippedParent(reply)
		return skipped || w.judge(reply, zone)
	})
	if fault != nil {
		return true, fault
	}
	w.learnSpurned(reply)
	switch {
	case reply.Kind == scrub.Referral:
		w.descend(reply)
	case skipped:
		w.note("that is the child's reply; looking for the parent of %s", w.key.Name)
		w.minimise, w.probeType, w.probes, w.reached = true, dns.TypeNS, 0, w.at.zone
	default:
		w.learnSpares(reply)
		return true, nil
	}
	return false, nil
}

// skippedParent reports whether a server of both a zone and its grandparent has
// answered for the zone's DS.
func (w *walker) skippedParent(reply *scrub.Reply) bool {
	return w.key.Type == dns.TypeDS && w.probeType != dns.TypeNS && w.at.zone != names.Parent(w.key.Name) && w.at.zone != w.key.Name &&
		reply.SOA.Records != nil && reply.SOA.Name() == w.key.Name
}

func (w *walker) descend(referral *scrub.Reply) {
	c := w.newCut(referral.Cut, referral)
	c.parent, c.route, c.edition = w.at.zone, w.at.route, referral.Edition
	if c.edition == nil && c.route.private() {
		c.edition = w.at.edition
	}
	// Nor does a domain live on through delegations of its own (CVE-2022-30698).
	if dns.CountLabel(c.parent) > 1 && !w.at.configured() && w.at.expires.Before(c.expires) {
		c.expires = w.at.expires
	}
	if !w.cfg.NoValidation {
		security := dns.Msg{Answer: appendSigs(referral.DS.Records, referral.DS)}
		for _, set := range referral.Proofs {
			security.Ns = appendSigs(append(security.Ns, set.Records...), set)
		}
		if wire, err := pack(&security); err == nil {
			c.security = wire
		}
	}
	w.store.cuts.Put(c.route.cutKey(c.zone), c)
	w.at, w.reached = c, c.zone
}

func (t *task) newCut(zone string, reply *scrub.Reply) *cut {
	now := t.cfg.Now()
	ttl := max(t.clamp(seconds(reply.TTL)), minWorkingTTL)
	return &cut{zone: zone, servers: reply.Servers, learned: now, expires: now.Add(ttl)}
}

func (w *walker) learnSpares(reply *scrub.Reply) {
	isNew := func(server scrub.Server) bool {
		same := func(old scrub.Server) bool {
			return old.Name == server.Name && (server.Addrs == nil || slices.Equal(old.Addrs, server.Addrs))
		}
		return !slices.ContainsFunc(w.at.servers, same) && !slices.ContainsFunc(w.at.spares(), same)
	}
	// The servers that a stub zone lists for itself may be the public ones.
	if key := w.at.route.cutKey(w.at.zone); key.Name != names.Root && !w.at.configured() && slices.ContainsFunc(reply.Servers, isNew) {
		servers := reply.Servers
		w.at.spare.Store(&servers)
		if w.store.cuts.Get(key) == w.at {
			w.store.cuts.Put(key, w.at)
		}
	}
}

// prime asks the hints for the root's servers of today (RFC 9609).
func (t *task) prime() (*cut, *failure) {
	root := &cut{zone: names.Root, servers: t.hints, expires: t.cfg.Now().Add(unprimedTTL)}
	reply, fault := t.ask(root, cache.Key{Name: names.Root, Type: dns.TypeNS}, true, nil)
	if fault != nil && (fault.silent || !t.fair()) {
		return nil, fault
	}
	if fault == nil && slices.ContainsFunc(reply.Servers, func(s scrub.Server) bool { return s.Addrs != nil }) {
		root = t.newCut(names.Root, reply)
		root.spare.Store(&t.hints)
	}
	t.store.cuts.Put(cache.Key{Name: names.Root}, root)
	return root, nil
}

// fetch walks to a name and validates what it finds. If no server's reply is
// valid, the finding is the first bogus one.
func (t *task) fetch(key cache.Key) (*finding, *failure) {
	var found *finding
	fault := t.walk(key, func(reply *scrub.Reply, zone string) bool {
		f := t.validate(reply, zone, key, t.cfg.Now())
		if found == nil || f.verdict.Status != dnssec.Bogus {
			found = f
		}
		return f.verdict.Status != dnssec.Bogus || f.hopeless
	}, func(reply *scrub.Reply, zone string) bool {
		if len(reply.Proofs) == 0 {
			return false
		}
		denial := *reply
		f := t.validate(&denial, zone, key, t.cfg.Now())
		if f.verdict.Status != dnssec.Secure || f.Kind != scrub.NameError {
			return false
		}
		found = f
		return true
	})
	if found == nil {
		return nil, fault
	}
	return found, nil
}
