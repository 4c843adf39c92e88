package rules

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"unicode/utf8"

	"github.com/gaissmai/bart"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
)

// defaultTTL is for the records of a file that gives none.
const defaultTTL = 300

// node is one owner of a zone: its rule, that of the wildcard below it, and how many
// owners are directly below it.
type node uint64

const (
	exactShift, wildShift      = 0, ruleBits
	oneChild              node = 1 << (2 * ruleBits)
)

func (n node) rule(shift int) ruleID { return ruleID(n >> shift % maxRules) }

func (n node) with(shift int, id ruleID) node { return n&^((maxRules-1)<<shift) | node(id)<<shift }

// matchOwner treats wildcards as every zone does, and so as BIND does: only that of the
// closest name which exists can match (RFC 4592 section 3.3.1).
func (s *Set) matchOwner(t Trigger, name string) (Match, bool) {
	owners := &s.owners[t]
	if n := owners.get(name); n != 0 || owners.len == 0 {
		if id := n.rule(exactShift); id != 0 {
			return Match{s.rules[id], t, name}, true
		}
		return Match{}, false
	}
	for name != "" {
		name = Parent(name)
		if n := owners.get(name); n.rule(wildShift) != 0 {
			return Match{s.rules[n.rule(wildShift)], t, strings.TrimSuffix("*."+name, ".")}, true
		} else if n != 0 {
			break
		}
	}
	return Match{}, false
}

// Zone is the draft of a response policy zone's next version.
type Zone struct {
	suffix string // the origin, between dots
	set    Set
	owners [triggers]draft[node]
	book   *book
	shared bool // whether set's networks are those of a version in force
}

// NewZone returns an empty draft.
func NewZone(origin string) *Zone {
	return &Zone{suffix: "." + strings.TrimPrefix(dns.CanonicalName(origin), "."), book: newBook()}
}

// Done returns the version that the draft has become. Nothing more may be done to it.
func (z *Zone) Done() *Set {
	for t := range z.owners {
		z.set.owners[t] = z.owners[t].table
	}
	z.set.rules = z.book.rules
	return new(z.set)
}

// Next returns a draft of the version after one that is Done. It copies only what it
// changes. Of the drafts that stem from one zone, only one may be worked on at a time.
func (z *Zone) Next() *Zone {
	next := &Zone{suffix: z.suffix, set: z.set, book: z.book, shared: true}
	for t := range next.owners {
		next.owners[t].table = z.owners[t].table
	}
	return next
}

// Add fails only at a limit. A record that is no policy is counted as unused.
func (z *Zone) Add(rr dns.RR) error {
	return z.edit(rr, 1, z.book.with)
}

// AddLocal is Add for a record that the operator has written, and that must be of use.
func (z *Zone) AddLocal(rr dns.RR) error {
	header := rr.Header()
	header.Name = ownerName(header.Name)
	trigger, name, _ := parseOwner(dnsname.Plain(header.Name))
	if trigger != Name || name == "" || !z.holds(rr) || isDNSSEC(header.Rrtype) {
		return fmt.Errorf("a policy cannot serve the %s record of %s; that takes a zone", dns.Type(header.Rrtype), header.Name)
	}
	shift, name := slot(name)
	for _, other := range z.book.rules[z.owners[Name].get(name).rule(shift)].Records {
		if !dns.IsDuplicate(other, rr) && (header.Rrtype == dns.TypeCNAME || other.Header().Rrtype == dns.TypeCNAME) {
			return fmt.Errorf("%s has a CNAME record, and so can have no other", header.Name)
		}
	}
	return z.Add(rr)
}

// holds lets local data have SOA and NS records, which are then served as any other.
func (z *Zone) holds(rr dns.RR) bool {
	header := rr.Header()
	return isPolicy(rr) || z.suffix == "." && header.Class == dns.ClassINET && (header.Rrtype == dns.TypeSOA || header.Rrtype == dns.TypeNS)
}

// Exact returns a set that matches some names alone. *.NAME stands for those below NAME.
func Exact(names []string) *Set {
	z := NewZone(".")
	id, _ := z.book.with(0, &dns.CNAME{Hdr: dns.RR_Header{Rrtype: dns.TypeCNAME}, Target: "."}) // an empty book has room
	for _, name := range names {
		z.editOwner(Name, name, func(ruleID) ruleID { return id })
	}
	z.set.Size = len(names)
	return z.Done()
}

// Delete fails for a record that is not there.
func (z *Zone) Delete(rr dns.RR) error {
	return z.edit(rr, -1, z.book.without)
}

func (z *Zone) edit(rr dns.RR, by int, change func(ruleID, dns.RR) (ruleID, error)) (err error) {
	header := rr.Header()
	owner, inside := strings.CutSuffix("."+ownerName(header.Name), z.suffix)
	if inside && owner == "" || isDNSSEC(header.Rrtype) {
		return nil
	}
	trigger, name, network := parseOwner(strings.TrimPrefix(owner, "."))
	if !inside || trigger == triggers || !z.holds(rr) {
		if by > 0 {
			z.set.Unused.note("", strings.Join(strings.Fields(rr.String()), " "))
		} else {
			z.set.Unused.Count = max(z.set.Unused.Count-1, 0)
		}
		return nil
	}
	if alias, ok := rr.(*dns.CNAME); ok && trigger == Name && z.suffix != "." && dnsname.Plain(alias.Target) == name {
		rr = &dns.CNAME{Hdr: *header, Target: passthru} // its older spelling
	}
	apply := func(old ruleID) (id ruleID) {
		id, err = change(old, rr)
		if id != old {
			z.set.Size += by
		}
		return id
	}
	if network.IsValid() {
		z.editNetwork(trigger, network, apply)
	} else {
		z.editOwner(trigger, name, apply)
	}
	if z.owners[Name].len+z.owners[ServerName].len > MaxNames || network.IsValid() && z.set.networks[trigger].Size() > maxNetworks {
		return errTooMany
	}
	return err
}

func ownerName(text string) string {
	if strings.IndexFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) >= 0 {
		text, _ = dnsname.ASCII(text) // what it cannot convert matches nothing
	}
	return strings.ToLower(text)
}

// slot returns where in which node an owner's rule is.
func slot(owner string) (shift int, name string) {
	if owner == "*" || strings.HasPrefix(owner, "*.") {
		return wildShift, Parent(owner)
	}
	return exactShift, owner
}

func (z *Zone) editOwner(t Trigger, owner string, apply func(ruleID) ruleID) {
	shift, name := slot(owner)
	before, after := z.owners[t].change(name, func(n node) node { return n.with(shift, apply(n.rule(shift))) })
	// A name exists for as long as any below it does.
	for name != "" && (before == 0) != (after == 0) {
		come := before == 0
		name = Parent(name)
		before, after = z.owners[t].change(name, func(n node) node {
			if come {
				return n + oneChild
			}
			return n - oneChild
		})
	}
}

func (z *Zone) editNetwork(t Trigger, network netip.Prefix, apply func(ruleID) ruleID) {
	if z.set.networks[t] == nil {
		z.set.networks[t] = new(bart.Table[ruleID])
	}
	modify := func(old ruleID, _ bool) (_ ruleID, remove bool) {
		id := apply(old)
		return id, id == 0
	}
	if z.shared {
		z.set.networks[t] = z.set.networks[t].ModifyPersist(network, modify)
	} else {
		z.set.networks[t].Modify(network, modify)
	}
}

// ReadZone reads a response policy zone from UTF-8 text in the form of a zone file.
func ReadZone(text io.Reader, origin string) (*Set, error) {
	z := NewZone(origin)
	parser := dns.NewZoneParser(text, dns.Fqdn(origin), "")
	parser.SetDefaultTTL(defaultTTL)
	records := 0
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		records++
		if alias, ok := rr.(*dns.CNAME); ok && alias.Target == "" {
			return nil, fmt.Errorf("it ends in the middle of the record for %s", alias.Hdr.Name)
		}
		if err := z.Add(rr); err != nil {
			return nil, err
		}
		if records > 4*MaxNames { // $GENERATE makes many of few bytes
			return nil, errTooMany
		}
	}
	if err := parser.Err(); err != nil {
		return nil, errors.New(strings.TrimPrefix(err.Error(), "dns: "))
	}
	return z.Done(), nil
}
