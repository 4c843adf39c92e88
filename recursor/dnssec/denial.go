package dnssec

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/names"
)

// Denial proves from the NSEC or NSEC3 records of one zone that something is
// not in it.
type Denial struct {
	zone  string
	chain chain
}

// A chain is one of the two ways to list the names of a zone.
type chain interface {
	// find returns the types at name, if the records show that it exists.
	find(name string) (bitmap, bool)
	// enclose proves that name does not exist, and returns its closest encloser.
	// The verdict is insecure if an unsigned delegation may hold the name.
	enclose(name string) (string, Verdict)
	// absent proves that name does not exist, given that its parent does.
	absent(name string) Verdict
	// refusal is the verdict on every proof, once the chain is too costly.
	refusal() (Verdict, bool)
}

// NewDenial takes records whose signatures by zone have been verified.
func NewDenial(zone string, records []dns.RR, budget *Budget) *Denial {
	if plain := newNSECChain(zone, records); len(plain) > 0 {
		return &Denial{zone, plain}
	}
	return &Denial{zone, newNSEC3Chain(zone, records, budget)}
}

// NameError proves that name does not exist and that no wildcard stands for it.
func (d *Denial) NameError(name string) Verdict {
	return d.prove(name, func() Verdict {
		encloser, verdict := d.chain.enclose(name)
		if verdict.Status == Bogus {
			return verdict
		}
		if wildcard := d.chain.absent(names.Wildcard(encloser)); wildcard.Status == Bogus {
			return wildcard
		}
		return verdict
	})
}

// NoData proves that name, or the wildcard that stands for it, has no records
// of this type.
func (d *Denial) NoData(name string, qtype uint16) Verdict {
	return d.prove(name, func() Verdict {
		if types, ok := d.chain.find(name); ok {
			return types.lacks(name, qtype)
		}
		encloser, verdict := d.chain.enclose(name)
		// Opt-out hides unsigned delegations and the empty names above them, for which
		// no wildcard stands (RFC 5155 section 8.6 and erratum 3441).
		if verdict.Status == Bogus || verdict.Status == Insecure && qtype == dns.TypeDS {
			return verdict
		}
		types, ok := d.chain.find(names.Wildcard(encloser))
		if !ok && verdict.Status == Secure {
			return unproved("%s exists", name)
		}
		// A wildcard that the proof does show must lack the type (RFC 5155 section 8.7).
		if wildcard := types.lacks(name, qtype); wildcard.Status == Bogus {
			return wildcard
		}
		return verdict
	})
}

// Expansion proves that wildcard is the closest match for name (RFC 4035
// section 5.3.4, RFC 5155 section 8.8).
func (d *Denial) Expansion(name, wildcard string) Verdict {
	return d.prove(name, func() Verdict {
		encloser := names.Parent(wildcard)
		if !names.Below(name, encloser) || !names.Within(encloser, d.zone) {
			return unproved("%s stands for %s", wildcard, name)
		}
		return d.chain.absent(names.Toward(name, encloser))
	})
}

// Delegates reports whether the records show a zone cut at name.
func (d *Denial) Delegates(name string) bool {
	types, ok := d.chain.find(name)
	return ok && types.delegates()
}

func (d *Denial) prove(name string, proof func() Verdict) Verdict {
	if !names.Within(name, d.zone) {
		return bogus(dns.ExtendedErrorCodeDNSBogus, "%s cannot speak for %s", d.zone, name)
	}
	verdict := proof()
	if refusal, refused := d.chain.refusal(); refused {
		return refusal
	}
	return verdict
}

func unproved(format string, args ...any) Verdict {
	return bogus(dns.ExtendedErrorCodeNSECMissing, "no NSEC or NSEC3 record proves that "+format, args...)
}

// bitmap is the types that exist at a name.
type bitmap []uint16

func (b bitmap) has(rrtype uint16) bool { return slices.Contains(b, rrtype) }

func (b bitmap) delegates() bool { return b.has(dns.TypeNS) && !b.has(dns.TypeSOA) }

// ends reports whether the names below belong to another zone or are
// redirected, so that this zone cannot deny them (RFC 6840 section 4.1).
func (b bitmap) ends() bool { return b.delegates() || b.has(dns.TypeDNAME) }

func (b bitmap) lacks(name string, qtype uint16) Verdict {
	switch {
	case b.has(qtype), b.has(dns.TypeCNAME), qtype == dns.TypeANY && slices.ContainsFunc(b, isData):
		return bogus(dns.ExtendedErrorCodeDNSBogus, "the denial of %s %s lists what it denies", name, dns.Type(qtype))
	case qtype == dns.TypeDS && b.has(dns.TypeSOA) && name != names.Root, qtype != dns.TypeDS && b.delegates():
		return bogus(dns.ExtendedErrorCodeDNSBogus, "the denial of %s %s is from the wrong side of a zone cut", name, dns.Type(qtype))
	}
	return secure
}

func isData(rrtype uint16) bool {
	return rrtype != dns.TypeNSEC && rrtype != dns.TypeRRSIG && rrtype != dns.TypeNXNAME
}
