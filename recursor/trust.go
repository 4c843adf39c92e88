package recursor

import (
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

// trust is where the chain of trust stands at one name. A name that is secure and
// has no keys is no zone, but lies within a signed one.
type trust struct {
	verdict     dnssec.Verdict
	keys        *dnssec.Keys
	unreachable bool // bogus only because records could not be fetched
	expires     time.Time
}

func (tr *trust) Size() int {
	size := 80 + len(tr.verdict.Reason)
	if tr.keys != nil {
		size += tr.keys.Size()
	}
	return size
}

// anchorFor returns the zone that name is validated from, or "". An anchor below
// a negative one starts validation again (RFC 7646 section 1.1).
func (r *Recursor) anchorFor(name string) string {
	anchor := r.anchors.Closest(name)
	lifted := func(insecure string) bool { return names.Within(name, insecure) && names.Within(insecure, anchor) }
	if anchor == "" || slices.ContainsFunc(*r.insecure.Load(), lifted) {
		return ""
	}
	return anchor
}

// aboveAnchor reports whether owner lies above the zone that name is validated from.
func (r *Recursor) aboveAnchor(owner, name string) bool {
	anchor := r.anchorFor(name)
	return anchor != "" && names.Below(anchor, owner)
}

// trust takes a name that has an anchor at or above it. It depends only on the
// trust of names above that one, so it always ends.
func (t *task) trust(zone string) *trust {
	key := cache.Key{Name: zone}
	if tr := t.store.trusts.Get(key); tr != nil && t.cfg.Now().Before(tr.expires) {
		return tr
	}
	defer t.indent("following the chain of trust to %s", zone)()
	tr := t.establish(zone)
	if floor := t.cfg.Now().Add(minWorkingTTL); tr.expires.Before(floor) {
		tr.expires = floor
	}
	if tr.verdict.Status != dnssec.Bogus || t.blameless() {
		t.store.trusts.Put(key, tr)
	}
	return tr
}

func (t *task) establish(zone string) *trust {
	anchor := t.anchors.Closest(zone)
	if zone == anchor {
		return t.anchored(zone)
	}
	if z := t.unanchored(zone, anchor); z != nil && z.Name == zone {
		return t.privateTrust(z)
	}
	return t.delegated(zone)
}

// delegated returns the trust that its parent gives a zone.
func (t *task) delegated(zone string) *trust {
	anchor, above := t.anchors.Closest(zone), names.Parent(zone)
	if parent := t.store.cut(t.iterating(t.routeTo(above)), above, t.cfg.Now()); parent != nil && names.Within(parent.zone, anchor) {
		if above := *t.trust(parent.zone); above.verdict.Status != dnssec.Secure {
			return &above
		}
	}
	f := t.fromReferral(zone)
	if f == nil {
		var fault *failure
		f, fault = t.fetch(cache.Key{Name: zone, Type: dns.TypeDS})
		if fault != nil {
			return t.cutOff(fault, fault.code, "the DS of "+zone)
		}
	}
	tr := &trust{verdict: f.verdict, unreachable: f.unreachable, expires: f.expires()}
	switch {
	case f.unreachable:
		tr.expires = t.cfg.Now().Add(failureTTL)
	case f.verdict.Status != dnssec.Secure:
	case f.Kind == scrub.Answer:
		return t.fetchKeys(zone, f.Answer[0].Records, f.expires())
	case f.Kind == scrub.NoData && f.denial.Delegates(zone):
		tr.verdict = dnssec.Verdict{Status: dnssec.Insecure, Reason: "the delegation of " + zone + " is unsigned"}
	}
	return tr
}

func (t *task) anchored(zone string) *trust {
	t.polling.Do(func() { go t.pollAnchors() })
	tr := &trust{verdict: dnssec.Verdict{Code: dns.ExtendedErrorCodeDNSKEYMissing, Reason: "every trust anchor of " + zone + " is revoked"}}
	if ds := t.anchors.DS(zone); len(ds) > 0 {
		tr = t.fetchKeys(zone, ds, t.cfg.Now().Add(t.cfg.MaxTTL))
	}
	if tr.verdict.Status == dnssec.Bogus && !tr.unreachable && t.blameless() {
		t.anchorFailed(zone, tr.verdict)
	}
	return tr
}

// fromReferral returns what the referral to zone proved of its DS, which saves a
// query, or nil.
func (t *task) fromReferral(zone string) *finding {
	c := t.knownCut(t.store, zone)
	if c == nil || c.security == nil {
		return nil
	}
	var msg dns.Msg
	msg.Answer, msg.Ns = unpack(c.security)
	key := cache.Key{Name: zone, Type: dns.TypeDS}
	reply := scrub.Read(&msg, scrub.Question{Zone: c.parent, Name: zone, Type: key.Type})
	if t.cfg.Now().Sub(c.learned) >= max(t.lifetime(reply), minWorkingTTL) {
		return nil
	}
	if f := t.validate(reply, c.parent, key, c.learned); f.verdict.Status != dnssec.Bogus {
		return f
	}
	return nil
}

// fetchKeys finds the keys of a zone whose DS records hold until expires.
func (t *task) fetchKeys(zone string, records []dns.RR, expires time.Time) *trust {
	ds, verdict := dnssec.Usable(records)
	if ds == nil {
		verdict.Reason = zone + " counts as unsigned: " + verdict.Reason
		return &trust{verdict: verdict, expires: expires}
	}
	var found *trust
	fault := t.walk(cache.Key{Name: zone, Type: dns.TypeDNSKEY}, func(reply *scrub.Reply, _ string) bool {
		tr := t.checkKeys(zone, reply, ds)
		t.noteVerdict(zone+" DNSKEY", tr.verdict, "a key that its DS or anchor names")
		if found == nil || tr.keys != nil {
			found = tr
		}
		return tr.keys != nil
	}, nil)
	if found == nil {
		return t.cutOff(fault, dns.ExtendedErrorCodeDNSKEYMissing, "the keys of "+zone)
	}
	if expires.Before(found.expires) {
		found.expires = expires
	}
	return found
}

func (t *task) checkKeys(zone string, reply *scrub.Reply, ds []*dns.DS) *trust {
	now, at := t.cfg.Now(), t.signatureTime()
	tr := &trust{expires: now.Add(bogusTTL)}
	if reply.Kind != scrub.Answer {
		tr.verdict = dnssec.Verdict{Code: dns.ExtendedErrorCodeDNSKEYMissing, Reason: zone + " has a DS or a trust anchor, but no keys"}
		return tr
	}
	set := reply.Answer[0]
	// A fixed validation time replays the past, which must not move the anchors.
	tracked := t.anchors.Closest(zone) == zone && t.cfg.ValidationTime.IsZero()
	if tracked {
		t.anchors.Revoke(set.Records, func(key *dns.DNSKEY) bool { return dnssec.SelfSigned(set, key, at, &t.budget.validation) })
		ds, _ = dnssec.Usable(t.anchors.DS(zone))
	}
	var sig *dns.RRSIG
	tr.keys, sig, tr.verdict = dnssec.Trust(set, ds, at, &t.budget.validation)
	if sig == nil {
		return tr
	}
	tr.expires = now.Add(min(t.lifetime(reply), t.clamp(seconds(sig.OrigTtl)), dnssec.Remaining(sig, at)))
	if tracked {
		t.anchors.Observe(set.Records, seconds(sig.OrigTtl), now)
	}
	return tr
}

func (t *task) cutOff(fault *failure, code uint16, what string) *trust {
	verdict := dnssec.Verdict{Code: code, Reason: what + " cannot be fetched: " + fault.reason}
	return &trust{verdict: verdict, unreachable: !fault.bogus, expires: t.cfg.Now().Add(failureTTL)}
}

// pollAnchors fetches the keys of each anchor's zone at half their life, but at
// most hourly, whether or not clients need them (RFC 5011 section 2.3).
func (r *Recursor) pollAnchors() {
	if !r.cfg.ValidationTime.IsZero() {
		return
	}
	ticker := time.NewTicker(time.Hour)
	defer ticker.Stop()
	due := map[string]time.Time{}
	for {
		select {
		case <-r.life.Done():
			return
		case <-ticker.C:
		}
		for _, zone := range r.anchors.Zones() {
			if now := r.cfg.Now(); !now.Before(due[zone]) && r.anchorFor(zone) != "" {
				due[zone] = now.Add(r.pollAnchor(zone))
			}
		}
	}
}

// pollAnchor returns the time until the next poll.
func (r *Recursor) pollAnchor(zone string) time.Duration {
	const maxInterval = 15 * 24 * time.Hour
	defer r.contain()
	tr := r.newTask(newBudget()).anchored(zone)
	if tr.keys == nil {
		return 0
	}
	r.store.trusts.Put(cache.Key{Name: zone}, tr)
	return min(tr.expires.Sub(r.cfg.Now())/2, maxInterval)
}
