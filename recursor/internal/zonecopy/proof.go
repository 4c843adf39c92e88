package zonecopy

import (
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/names"
)

// maxIterations is the most that BIND has ever signed with. It bounds what a query
// costs; the validator gives up long before.
const maxIterations = 2500

// proof is the place of one NSEC or NSEC3 record in its chain.
type proof struct{ key, owner string }

func (d *Data) sortProofs() {
	for _, rr := range d.find(d.apex, dns.TypeNSEC3PARAM) {
		if param := rr.(*dns.NSEC3PARAM); param.Flags == 0 && param.Iterations <= maxIterations { // RFC 5155 section 4.1.2
			d.hashing = param
		}
	}
	if d.hashing == nil {
		for name := range d.nodes {
			if d.has(name, dns.TypeNSEC) {
				d.chain = append(d.chain, proof{names.SortKey(name), name})
			}
		}
	} else {
		d.collectHashes()
	}
	slices.SortFunc(d.chain, func(a, b proof) int { return strings.Compare(a.key, b.key) })
}

// collectHashes leaves out a second chain, which a zone has while its salt changes.
func (d *Data) collectHashes() {
	_, param, _ := pack(d.hashing) // it has been unpacked
	const afterFlags = 2           // then come the iterations and the salt, in both types
	want := param.data()[min(afterFlags, len(param.data())):]
	inChain := func(r record) bool {
		return r.rrtype() == dns.TypeNSEC3 && len(r.data()) > afterFlags && strings.HasPrefix(r.data()[afterFlags:], want)
	}
	for name, node := range d.nodes {
		if slices.ContainsFunc(node, inChain) {
			hash, _, _ := strings.Cut(name, ".")
			d.chain = append(d.chain, proof{strings.ToUpper(hash), name})
		}
	}
}

// locate returns the owner of the record that matches a name, or else covers it.
func (d *Data) locate(name string) (owner string, matches bool) {
	key := names.SortKey(name)
	if h := d.hashing; h != nil {
		key = dns.HashName(name, h.Hash, h.Iterations, h.Salt)
	}
	i, matches := slices.BinarySearchFunc(d.chain, key, func(p proof, key string) int { return strings.Compare(p.key, key) })
	if !matches {
		i = (i + len(d.chain) - 1) % len(d.chain)
	}
	return d.chain[i].owner, matches
}

// prove returns the records that match or cover these names.
func (d *Data) prove(subjects ...string) (rrs []dns.RR) {
	if len(d.chain) == 0 {
		return nil
	}
	rrtype := dns.TypeNSEC
	if d.hashing != nil {
		rrtype = dns.TypeNSEC3
	}
	var owners []string
	for _, name := range subjects {
		if owner, _ := d.locate(name); !slices.Contains(owners, owner) {
			owners, rrs = append(owners, owner), append(rrs, d.signed(owner, rrtype)...)
		}
	}
	return rrs
}

// deny shows which types a name has, or else that it does not exist and what there is
// of the wildcard at its closest encloser (RFC 5155 section 7.2).
func (d *Data) deny(name, encloser string) []dns.RR {
	if d.hashing == nil || len(d.chain) == 0 {
		if name == encloser {
			return d.prove(name)
		}
		return d.prove(name, names.Wildcard(encloser))
	}
	exists := name == encloser
	// Opt-out leaves some names that exist without a record.
	for ; encloser != d.apex; encloser = names.Parent(encloser) {
		if _, matches := d.locate(encloser); matches {
			break
		}
	}
	if exists {
		return d.prove(encloser, names.Toward(name, encloser))
	}
	return d.prove(encloser, names.Toward(name, encloser), names.Wildcard(encloser))
}
