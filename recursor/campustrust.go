package recursor

import (
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

// undecidedTTL is how long a private zone counts as insecure when its keys or its
// parent cannot be reached. Each new try may cost a client seconds.
const undecidedTTL = time.Minute

// unanchored returns the private zone that name is within, if that lies below the anchor.
func (r *Recursor) unanchored(name, anchor string) *route {
	if z := r.routeTo(name); z.private() && names.Below(z.Name, anchor) {
		return z
	}
	return nil
}

// privateTrust is the trust of a private zone with no anchor of its own. What the
// public parent says is about the public zone of that name, so it counts only if ours
// is signed as well. Otherwise the parent is not asked: the zone's name stays inside,
// and its names resolve with no way out.
//
// A zone that has validated is held to it, until its parent withdraws the DS.
func (t *task) privateTrust(z *route) *trust {
	insecure := func(why string, ttl time.Duration) *trust {
		verdict := dnssec.Verdict{Status: dnssec.Insecure, Reason: z.Name + " has no trust anchor of its own, and " + why}
		return &trust{verdict: verdict, expires: t.cfg.Now().Add(ttl)}
	}
	strict := z.chained.Load() || t.anchors.Closest(z.Name) != names.Root
	if !strict {
		if z.unlisted && !t.routeTo(names.Parent(z.Name)).private() {
			return insecure("no public parent", t.cfg.MaxTTL)
		}
		switch reply, fault := t.ask(z.top, cache.Key{Name: z.Name, Type: dns.TypeDNSKEY}, true, nil); {
		case fault != nil:
			return insecure("its servers give no keys", undecidedTTL)
		case reply.Kind != scrub.Answer:
			return insecure("is not signed", max(t.lifetime(reply), undecidedTTL))
		}
	}
	tr := t.delegated(z.Name)
	switch {
	case tr.unreachable && !strict:
		return insecure("its DS or its keys cannot be fetched", undecidedTTL)
	case tr.verdict.Status == dnssec.Secure && tr.keys == nil:
		tr = insecure("its parent does not delegate it", tr.expires.Sub(t.cfg.Now()))
	}
	if tr.verdict.Status != dnssec.Bogus {
		z.chained.Store(tr.keys != nil)
	}
	return tr
}
