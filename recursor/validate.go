package recursor

import (
	"math"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

const (
	// bareDenialTTL is for a denial with no SOA to give it a TTL. Not keeping it at
	// all would let every client's query through to a broken server.
	bareDenialTTL = 5 * time.Second
	forever       = time.Duration(math.MaxInt64)
)

// finding is a reply and what validation made of it.
type finding struct {
	*scrub.Reply
	verdict dnssec.Verdict
	// hopeless says that the fault is in the zone's keys, so another of its
	// servers would do no better; unreachable, that the keys could not be fetched.
	hopeless, unreachable bool

	learned   time.Time
	ttl       time.Duration
	signedFor time.Duration // from learned, until the first signature expires

	signer   string
	denial   *dnssec.Denial // of Proofs, if they have been verified
	wildcard string         // that the answer was expanded from
}

func (f *finding) expires() time.Time { return f.learned.Add(f.ttl) }

func seconds(ttl uint32) time.Duration { return time.Duration(ttl) * time.Second }

func (r *Recursor) clamp(ttl time.Duration) time.Duration {
	return min(max(ttl, r.cfg.MinTTL), r.cfg.MaxTTL)
}

// lifetime returns how long a reply may be kept.
func (r *Recursor) lifetime(reply *scrub.Reply) time.Duration {
	ttl := forever
	switch {
	case len(reply.Answer) > 0:
	case reply.SOA.Records != nil:
		ttl = seconds(reply.SOA.Records[0].(*dns.SOA).Minttl)
	case len(reply.Proofs) == 0:
		ttl = bareDenialTTL
	}
	for _, sets := range [...][]dnssec.Set{reply.Answer, reply.Proofs, {reply.SOA}} {
		for _, set := range sets {
			for _, rr := range set.Records {
				ttl = min(ttl, seconds(rr.Header().Ttl))
			}
		}
	}
	if len(reply.Answer) == 0 {
		return min(r.clamp(ttl), r.cfg.MaxNegativeTTL)
	}
	return r.clamp(ttl)
}

// signatureTime returns the time at which signatures must hold.
func (r *Recursor) signatureTime() time.Time {
	if !r.cfg.ValidationTime.IsZero() {
		return r.cfg.ValidationTime
	}
	return r.cfg.Now()
}

// validate judges what a server of zone said to key at the time learned.
func (t *task) validate(reply *scrub.Reply, zone string, key cache.Key, learned time.Time) *finding {
	if len(reply.Answer) > 0 && !slices.ContainsFunc(reply.Answer, expanded) {
		reply.Proofs = nil
	}
	f := &finding{Reply: reply, learned: learned, ttl: t.lifetime(reply), signedFor: forever}
	v := validator{task: t, finding: f, zone: zone, key: key}
	switch {
	case key.Type == dns.TypeRRSIG && reply.Kind == scrub.Answer:
		f.verdict = dnssec.Verdict{Status: dnssec.Insecure, Reason: "signatures are not signed"}
	case len(reply.Answer) == 0:
		f.verdict = v.checkDenial()
	default:
		f.verdict.Status = dnssec.Secure
		for _, set := range reply.Answer {
			if verdict := v.checkAnswer(set); verdict.Status < f.verdict.Status {
				f.verdict = verdict
			}
		}
	}
	f.ttl = min(f.ttl, f.signedFor)
	if f.verdict.Status == dnssec.Bogus {
		f.ttl = min(f.ttl, bogusTTL)
	}
	if t.trace != nil {
		what := key.Name + " " + dns.Type(key.Type).String()
		if len(reply.Answer) == 0 {
			what = "the denial of " + what
		}
		t.noteVerdict(what, f.verdict, f.signer)
	}
	return f
}

func expanded(set dnssec.Set) bool {
	return slices.ContainsFunc(set.Sigs, func(sig *dns.RRSIG) bool { return dnssec.Source(sig) != set.Name() })
}

// validator fills in one finding.
type validator struct {
	*task
	*finding
	zone string
	key  cache.Key
}

func (v validator) checkAnswer(set dnssec.Set) dnssec.Verdict {
	keys, verdict := v.keysFor(set.Name(), set.Sigs)
	if verdict.Status == dnssec.Insecure && v.aboveAnchor(set.Name(), v.key.Name) {
		return dnssec.Verdict{Code: dns.ExtendedErrorCodeDNSBogus, Reason: set.String() + " is insecure, and redirects a name under a trust anchor"}
	}
	if keys == nil {
		return verdict
	}
	source, verdict := v.verify(keys, set)
	if verdict.Status != dnssec.Secure || source == set.Name() {
		return verdict
	}
	// These have no meaning at a wildcard (RFC 4592 section 4, RFC 6672 section 3.3).
	if set.Type() == dns.TypeDS || set.Type() == dns.TypeDNAME {
		return dnssec.Verdict{Code: dns.ExtendedErrorCodeDNSBogus, Reason: set.String() + " is expanded from a wildcard"}
	}
	v.wildcard = source
	// Proofs about the rest of a chain of aliases may be another zone's.
	v.Proofs = slices.DeleteFunc(v.Proofs, func(proof dnssec.Set) bool { return deepestSigner(proof.Sigs, proof.Name(), names.Root) != v.signer })
	if verdict := v.verifyProofs(keys); verdict.Status != dnssec.Secure {
		return verdict
	}
	return v.denial.Expansion(set.Name(), source)
}

func (v validator) checkDenial() dnssec.Verdict {
	sigs := slices.Clone(v.SOA.Sigs)
	for _, proof := range v.Proofs {
		sigs = append(sigs, proof.Sigs...)
	}
	keys, verdict := v.keysFor(v.key.Name, sigs)
	if keys == nil {
		return verdict
	}
	if v.SOA.Records != nil {
		if _, verdict := v.verify(keys, v.SOA); verdict.Status != dnssec.Secure {
			return verdict
		}
	}
	if verdict := v.verifyProofs(keys); verdict.Status != dnssec.Secure {
		return verdict
	}
	if v.Kind == scrub.NoData {
		return v.denial.NoData(v.key.Name, v.key.Type)
	}
	verdict = v.denial.NameError(v.key.Name)
	// The rcode has no signature, and old servers get it wrong for a name that has
	// only other names below it. The proof decides.
	if verdict.Status == dnssec.Bogus && len(v.Proofs) > 0 && v.Proofs[0].Type() == dns.TypeNSEC {
		if other := v.denial.NoData(v.key.Name, v.key.Type); other.Status == dnssec.Secure {
			v.Kind = scrub.NoData
			return other
		}
	}
	return verdict
}

func (v validator) verifyProofs(keys *dnssec.Keys) dnssec.Verdict {
	var records []dns.RR
	for _, proof := range v.Proofs {
		source, verdict := v.verify(keys, proof)
		if verdict.Status != dnssec.Secure {
			return verdict
		}
		// A wildcard's record speaks of the wildcard, under whatever name it is shown
		// (CVE-2017-15105).
		for _, rr := range appendSigs(slices.Clip(proof.Records), proof) {
			rr.Header().Name = source
		}
		records = append(records, proof.Records...)
	}
	v.denial = dnssec.NewDenial(v.signer, records, &v.budget.validation)
	return dnssec.Verdict{Status: dnssec.Secure}
}

// verify returns the name that set was signed under, and holds the finding's
// life to the signature's (RFC 4035 section 5.3.3).
func (v validator) verify(keys *dnssec.Keys, set dnssec.Set) (source string, verdict dnssec.Verdict) {
	now := v.signatureTime()
	sig, verdict := keys.Verify(set, now, &v.budget.validation)
	if sig == nil {
		return "", verdict
	}
	v.ttl = min(v.ttl, v.clamp(seconds(sig.OrigTtl)))
	v.signedFor = min(v.signedFor, dnssec.Remaining(sig, now))
	return dnssec.Source(sig), verdict
}

// keysFor returns the keys that must have signed what is said of name. If there
// are none, the verdict is that of the data.
func (v validator) keysFor(name string, sigs []*dns.RRSIG) (*dnssec.Keys, dnssec.Verdict) {
	subject := name
	if v.key.Type == dns.TypeDS && name == v.key.Name {
		subject = names.Parent(name)
	}
	// A zone above an anchor may deny that the anchor's zone exists at all. Not so for
	// a DS, whose insecure denial would let any answer below the anchor through.
	if v.Kind == scrub.NameError && v.key.Type != dns.TypeDS && deepestSigner(sigs, subject, names.Root) == v.zone && v.aboveAnchor(v.zone, subject) {
		subject = v.zone
	}
	anchor := v.anchorFor(subject)
	if anchor == "" {
		return nil, dnssec.Verdict{Status: dnssec.Insecure, Reason: "no trust anchor applies to it"}
	}
	if z := v.unanchored(subject, anchor); z != nil {
		if tr := v.trust(z.Name); tr.verdict.Status == dnssec.Insecure {
			return nil, tr.verdict
		}
	}
	if signer := deepestSigner(sigs, subject, anchor); signer != "" {
		if tr := v.trust(signer); tr.verdict.Status != dnssec.Secure || tr.keys != nil {
			v.signer, v.hopeless, v.unreachable = signer, tr.verdict.Status == dnssec.Bogus && signer == v.zone, tr.unreachable
			return tr.keys, tr.verdict
		}
	}
	// Data with no signature needs an unsigned delegation above it. One server may
	// hold both sides of that, so it can lie below the zone that was asked.
	zone := anchor
	if names.Within(v.zone, anchor) && names.Within(subject, v.zone) {
		zone = v.zone
	}
	for ; ; zone = names.Toward(subject, zone) {
		tr := v.trust(zone)
		if tr.verdict.Status == dnssec.Insecure {
			return nil, tr.verdict
		}
		if tr.verdict.Status == dnssec.Bogus && (zone == v.zone || zone == anchor) {
			v.hopeless, v.unreachable = true, tr.unreachable
			return nil, tr.verdict
		}
		if tr.verdict.Status == dnssec.Bogus || zone == subject {
			what := name + " " + dns.Type(v.key.Type).String()
			return nil, dnssec.Verdict{Code: dns.ExtendedErrorCodeRRSIGsMissing, Reason: what + " has no signature, but its zone is signed"}
		}
	}
}

// deepestSigner returns the signer closest to name, no higher than top, or "".
func deepestSigner(sigs []*dns.RRSIG, name, top string) string {
	var deepest string
	for _, sig := range sigs {
		signer := dns.CanonicalName(sig.SignerName)
		if len(signer) > len(deepest) && names.Within(name, signer) && names.Within(signer, top) {
			deepest = signer
		}
	}
	return deepest
}
