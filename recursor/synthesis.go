package recursor

import (
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/gaps"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

// keepProofs keeps what a secure finding shows of other names than its own: the
// gaps in its zone, and the wildcard that it came from (RFC 8198).
func (t *task) keepProofs(f *finding, key cache.Key) {
	if t.cfg.NoAggressiveNSEC || f.verdict.Status != dnssec.Secure || f.denial == nil || f.ttl <= 0 || f.Edition != nil || !slices.ContainsFunc(f.Proofs, gaps.Useful) {
		return
	}
	// The inside and the outside of a zone may have the same keys, and not the same names.
	if t.routeFor(key) != t.routeTo(f.signer) {
		return
	}
	zone := t.store.gaps.Get(cache.Key{Name: f.signer})
	if zone == nil {
		zone = gaps.New(f.signer, t.store.gapsPerZone)
	}
	expires := f.learned.Add(min(f.ttl, t.cfg.MaxNegativeTTL)) // RFC 9077
	if f.SOA.Records != nil {
		zone.SetSOA(gaps.Held{Set: f.SOA, Expires: expires})
	}
	for _, proof := range f.Proofs {
		if gaps.Useful(proof) {
			zone.Add(gaps.Held{Set: proof, Expires: expires})
		}
	}
	t.store.gaps.Put(cache.Key{Name: f.signer}, zone)

	if f.wildcard != "" && key.Type != dns.TypeANY {
		source := *f
		source.Reply = &scrub.Reply{Kind: f.Kind, Target: f.Target, Answer: []dnssec.Set{renamed(f.Answer[0], f.wildcard)}}
		if l, err := newLink(&source, 0); err == nil {
			t.store.keep(cache.Key{Name: f.wildcard, Type: key.Type}, l)
		}
	}
}

func renamed(set dnssec.Set, name string) dnssec.Set {
	var out dnssec.Set
	for _, rr := range appendSigs(slices.Clone(set.Records), set) {
		rr = dns.Copy(rr)
		rr.Header().Name = name
		if sig, ok := rr.(*dns.RRSIG); ok {
			out.Sigs = append(out.Sigs, sig)
		} else {
			out.Records = append(out.Records, rr)
		}
	}
	return out
}

// synthesise answers from the proofs that are held, or returns nil.
func (r *Recursor) synthesise(key cache.Key, now time.Time) *link {
	subject := key.Name
	if key.Type == dns.TypeDS {
		subject = names.Parent(subject)
	}
	anchor := r.anchorFor(subject)
	if anchor == "" || key.Type == dns.TypeANY || key.Type == dns.TypeRRSIG {
		return nil
	}
	z := r.routeFor(key)
	if z != nil && z.copy != nil && z.Private() {
		return nil
	}
	signer := subject
	zone := r.store.gaps.Get(cache.Key{Name: signer})
	for zone == nil {
		// The gaps of a parent say nothing of the names in its child.
		if c := r.knownCut(r.store, signer); signer == anchor || r.routes[signer] != nil || c != nil && now.Before(c.expires) {
			return nil
		}
		signer = names.Parent(signer)
		zone = r.store.gaps.Get(cache.Key{Name: signer})
	}
	soa, near := zone.Near(key.Name, now)
	if len(near) == 0 {
		return nil
	}
	f := &finding{Reply: new(scrub.Reply), verdict: dnssec.Verdict{Status: dnssec.Secure}, learned: now, ttl: forever}
	var records []dns.RR
	for _, held := range near {
		records = append(records, held.Records...)
		f.Proofs, f.ttl = append(f.Proofs, held.Set), min(f.ttl, held.Expires.Sub(now))
	}
	f.signer, f.denial = signer, dnssec.NewDenial(signer, records, new(dnssec.Budget))
	if !f.deny(key, soa) && !r.expand(f, key) {
		return nil
	}
	l, err := newLink(f, 0)
	if err != nil {
		return nil
	}
	return l
}

func (f *finding) deny(key cache.Key, soa gaps.Held) bool {
	switch {
	case soa.Records == nil:
		return false
	case f.denial.NameError(key.Name).Status == dnssec.Secure:
		f.Kind = scrub.NameError
	case (key.Type == dns.TypeA || key.Type == dns.TypeAAAA) && f.denial.NoData(key.Name, dns.TypeA).Status == dnssec.Secure:
		return false // servers that make addresses up as they go leave them out of their lists of types
	case f.denial.NoData(key.Name, key.Type).Status == dnssec.Secure:
		f.Kind = scrub.NoData
	default:
		return false
	}
	f.SOA, f.ttl = soa.Set, min(f.ttl, soa.Expires.Sub(f.learned))
	return true
}

// expand answers from a wildcard that is held (RFC 8198 section 5.3).
func (r *Recursor) expand(f *finding, key cache.Key) bool {
	for encloser := key.Name; encloser != f.signer; {
		encloser = names.Parent(encloser)
		wildcard := names.Wildcard(encloser)
		l := r.store.link(cache.Key{Name: wildcard, Type: key.Type}, f.learned)
		if !l.fresh(f.learned) || l.verdict.Status != dnssec.Secure || f.denial.Expansion(key.Name, wildcard).Status != dnssec.Secure {
			continue
		}
		records, _ := unpack(l.plain)
		sigs, _ := unpack(l.signed)
		// The hashes of a parent cover every name in its child, so the signer matters.
		own := func(rr dns.RR) bool {
			sig := rr.(*dns.RRSIG)
			return dnssec.Source(sig) == wildcard && dns.CanonicalName(sig.SignerName) == f.signer
		}
		if len(sigs) == 0 || sigs[0].Header().Name != wildcard || !slices.ContainsFunc(sigs, own) {
			return false
		}
		f.Kind, f.Target, f.ttl = l.kind, l.target, min(f.ttl, l.expires.Sub(f.learned))
		f.Answer = []dnssec.Set{renamed(dnssec.Set{Records: append(records, sigs...)}, key.Name)}
		return true
	}
	return false
}
