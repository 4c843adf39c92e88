package dnssec

import (
	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/names"
)

// nsecChain lists names in the clear (RFC 4035 section 5.4).
type nsecChain []nsec

type nsec struct {
	owner, next string
	from, to    string // their sort keys
	types       bitmap
}

func newNSECChain(zone string, records []dns.RR) nsecChain {
	var chain nsecChain
	for _, rr := range records {
		rr, ok := parsed(rr).(*dns.NSEC)
		if !ok {
			continue
		}
		// A chain never leaves its zone (RFC 4034 section 4.1.1).
		if owner, next := rr.Hdr.Name, dns.CanonicalName(rr.NextDomain); names.Within(owner, zone) && names.Within(next, zone) {
			chain = append(chain, nsec{owner, next, names.SortKey(owner), names.SortKey(next), rr.TypeBitMap})
		}
	}
	return chain
}

// around returns the record whose gap holds name.
func (c nsecChain) around(name string) (nsec, bool) {
	key := names.SortKey(name)
	for _, n := range c {
		last := n.to <= n.from && names.Within(n.owner, n.next) // it points back to the apex
		inside := n.from < key && (key < n.to || last && names.Within(name, n.next))
		if inside && (!n.types.ends() || !names.Below(name, n.owner)) {
			return n, true
		}
	}
	return nsec{}, false
}

func (c nsecChain) find(name string) (bitmap, bool) {
	for _, n := range c {
		if n.owner == name {
			return n.types, true
		}
	}
	// A name with no records of its own exists if there is one below it.
	n, ok := c.around(name)
	return nil, ok && names.Below(n.next, name)
}

func (c nsecChain) enclose(name string) (string, Verdict) {
	n, ok := c.around(name)
	if !ok || names.Below(n.next, name) {
		return "", unproved("%s does not exist", name)
	}
	before, after := names.Common(name, n.owner), names.Common(name, n.next)
	if len(after) > len(before) {
		return after, secure
	}
	return before, secure
}

func (c nsecChain) absent(name string) Verdict {
	encloser, verdict := c.enclose(name)
	if verdict.Status == Secure && encloser != names.Parent(name) {
		return unproved("%s exists", names.Parent(name))
	}
	return verdict
}

func (nsecChain) refusal() (Verdict, bool) { return Verdict{}, false }
