package recursor

import (
	"net/netip"

	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

// addGlueAbove adds the glue for a server that the delegations at and above a name
// hold, where they had the right to give it.
func (r *nameServers) addGlueAbove(server, name string) {
	add := func(servers []scrub.Server, giver string) {
		for _, s := range servers {
			if s.Name == server && names.Within(server, giver) {
				r.add(server, s.Addrs)
			}
		}
	}
	for c := r.store.cut(r.cut.route, name, r.cfg.Now()); c != nil; c = r.store.cut(r.cut.route, names.Parent(c.zone), r.cfg.Now()) {
		if c.zone == names.Root {
			add(c.servers, names.Root)
			return
		}
		add(c.servers, c.parent)
		add(c.spares(), c.zone)
	}
}

// askForGlue asks the parent about a server within the zone, whose address the referral
// left out (RFC 9471 section 3.1). Some parents give it only when asked by name.
func (t *task) askForGlue(c *cut, key cache.Key) []netip.Addr {
	if h := t.knownHost(key); h != nil {
		return h.addrs
	}
	if !t.mayLookUp() {
		return nil
	}
	defer t.indent("asking the parent of %s for the address of %s", c.zone, key.Name)()
	h := &host{glue: true, expires: t.cfg.Now().Add(failureTTL)}
	if parent, fault := t.start(c.route, c.parent); fault == nil {
		if reply, fault := t.ask(parent, key, true, nil); fault == nil {
			h.addrs = addressesIn(reply, key.Name)
		}
	}
	if h.addrs == nil {
		t.budget.failedLookups.Add(1)
	} else {
		h.expires = c.expires
	}
	if h.addrs != nil || t.blameless() {
		t.store.hosts.Put(key, h)
	}
	return h.addrs
}
