package simnet

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"
)

const defaultTTL = time.Minute

// Site is what the owner of a name publishes. Signing belongs to a whole zone,
// which is a registered domain: once one site signs it, it stays signed.
type Site struct {
	Name string
	// Target is where its CNAME leads; empty means it has none. If Addrs is nil,
	// a Target that is already published keeps its records.
	Target string
	Addrs  []netip.Addr  // of both families; the hosts among them serve the site
	TTL    time.Duration // zero means a minute

	Signed       bool // the zone of Name is signed
	TargetSigned bool // the zone of Target is signed
	ECH          bool // it has an HTTPS record that carries ECH
	Popular      bool // other clients keep it in every cache
	Page         Page // what its hosts reply
}

// Answer is what one source says of a name.
type Answer struct {
	Target string // where the CNAMEs end; empty if there is none
	Addrs  []netip.Addr
	TTL    time.Duration // zero means a minute
}

type site struct {
	name     string
	kind     Kind
	page     Page
	popular  bool
	fleets   []*fleet          // CDNs whose every edge serves it
	finals   []string          // the names that hold its addresses
	told     map[int][]*record // by resolver, in place of the owner's records
	returned map[netip.Addr]sighting
}

// A record is all that is published at one name. It is replaced, never changed,
// because caches keep it.
type record struct {
	name  string
	zone  *zone
	ttl   time.Duration
	alias func(view) string
	addrs mapping
	ech   bool
}

// A mapping chooses the addresses for whoever asks.
type mapping func(v view, family Family, now time.Time) []netip.Addr

func fixed(addrs ...netip.Addr) mapping {
	var sets [len(families)][]netip.Addr
	for _, addr := range addrs {
		sets[FamilyOf(addr)] = append(sets[FamilyOf(addr)], addr)
	}
	return func(_ view, family Family, _ time.Time) []netip.Addr { return sets[family] }
}

// Publish adds a site, or replaces what its owner says. Hosts that served it
// still do, and resolvers keep what they have cached or been told.
func (w *World) Publish(spec Site) {
	w.mu.Lock()
	defer w.mu.Unlock()
	s := w.addSite(dns.CanonicalName(spec.Name))
	s.page, s.popular = spec.Page, spec.Popular
	chain := w.chain(s.name, Answer{Target: spec.Target, Addrs: spec.Addrs, TTL: spec.TTL})
	first, last := chain[0], chain[len(chain)-1]
	last.ech = spec.ECH
	first.zone.signed = first.zone.signed || spec.Signed
	last.zone.signed = last.zone.signed || spec.TargetSigned
	w.put(first)
	if spec.Addrs != nil || w.records[last.name] == nil {
		w.put(last)
	}
	chain, _ = w.follow(s.name, view{})
	w.setFinals(s, chain[len(chain)-1].name)
	w.settle(s, spec.Addrs)
}

// Tell makes some public resolvers, or all if none is given, learn answer for a
// published name in place of the owner's. Each says so once its cached answer
// has run out.
func (w *World) Tell(name string, answer Answer, resolvers ...int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.tell(w.site(name), answer, resolvers...)
}

func (w *World) tell(s *site, answer Answer, resolvers ...int) {
	chain := w.chain(s.name, answer)
	if last := chain[len(chain)-1]; answer.Target != "" && w.records[last.name] == nil {
		w.put(last)
	}
	if s.told == nil {
		s.told = map[int][]*record{}
	}
	for i := range w.resolvers {
		if len(resolvers) == 0 || slices.Contains(resolvers, i) {
			s.told[i] = chain
		}
	}
}

// Untell makes every resolver learn a name from its owner again.
func (w *World) Untell(name string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.site(name).told = nil
}

// Drain makes the owner give addrs to everybody, under the same CNAMEs, and
// undoes Tell. The old hosts go on serving the site.
func (w *World) Drain(name string, addrs ...netip.Addr) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.drain(w.site(name), addrs)
}

// Move is Drain, but the old hosts stop serving the site.
func (w *World) Move(name string, addrs ...netip.Addr) {
	w.mu.Lock()
	defer w.mu.Unlock()
	s := w.site(name)
	s.fleets = nil
	for _, h := range w.hosts {
		delete(h.serves, s.name)
	}
	w.drain(s, addrs)
}

func (w *World) drain(s *site, addrs []netip.Addr) {
	s.told = nil
	for _, name := range s.finals {
		if old := w.records[name]; old != nil {
			final := *old
			final.addrs = fixed(addrs...)
			w.put(&final)
		}
	}
	w.settle(s, addrs)
}

// Remove takes a name out of its zone, and undoes Tell. Its hosts go on serving
// it. The owner then says NXDOMAIN, or no data if there are names below it.
func (w *World) Remove(name string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	s := w.site(name)
	s.told = nil
	delete(w.records, s.name)
}

func (w *World) site(name string) *site {
	s := w.sites[dns.CanonicalName(name)]
	if s == nil {
		panic(fmt.Sprintf("simnet: %q was never published", name))
	}
	return s
}

func (w *World) addSite(name string) *site {
	if w.sites[name] == nil {
		w.sites[name] = &site{name: name}
		w.order = append(w.order, w.sites[name])
	}
	return w.sites[name]
}

func (w *World) setFinals(s *site, finals ...string) {
	for _, name := range s.finals {
		w.users[name] = slices.DeleteFunc(w.users[name], func(user *site) bool { return user == s })
	}
	s.finals = finals
	for _, name := range finals {
		w.users[name] = append(w.users[name], s)
	}
}

func (w *World) settle(s *site, addrs []netip.Addr) {
	for _, addr := range addrs {
		if h := w.hosts[addr]; h != nil {
			h.serve(s.name)
		}
	}
}

// chain turns an answer into records, without publishing them.
func (w *World) chain(name string, answer Answer) []*record {
	ttl := cmp.Or(answer.TTL, defaultTTL)
	first := &record{name: name, zone: w.zoneFor(name), ttl: ttl}
	if answer.Target == "" {
		first.addrs = fixed(answer.Addrs...)
		return []*record{first}
	}
	target := dns.CanonicalName(answer.Target)
	first.alias = func(view) string { return target }
	return []*record{first, {name: target, zone: w.zoneFor(target), ttl: ttl, addrs: fixed(answer.Addrs...)}}
}
