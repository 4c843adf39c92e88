package named

import (
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
)

// acl is an address match list. Its first element that matches decides.
type acl struct {
	networks map[netip.Prefix]element // the first for each
	others   []element
	size     int

	// The last question and its answer keep a list that many others name from being walked again.
	asked  netip.Prefix
	answer bool
}

type element struct {
	place   int
	negated bool
	nested  *acl
}

func (a *acl) add(negated bool, networks ...netip.Prefix) {
	if a.networks == nil {
		a.networks = map[netip.Prefix]element{}
	}
	for _, network := range networks {
		if _, taken := a.networks[network]; !taken {
			a.networks[network] = element{place: a.size, negated: negated}
		}
	}
	a.size++
}

func (a *acl) nest(negated bool, nested *acl) {
	a.others = append(a.others, element{a.size, negated, nested})
	a.size++
}

func aclOf(networks ...netip.Prefix) *acl {
	a := new(acl)
	a.add(false, networks...)
	return a
}

// allows answers as site.Partition asks. A nested list that turns a client down does
// not match, negated or not, and the search goes on after it.
func (a *acl) allows(p netip.Prefix) bool {
	if a.asked == p {
		return a.answer
	}
	first := element{place: a.size, negated: true}
	for bits := 0; bits <= p.Bits(); bits++ {
		if e, ok := a.networks[netip.PrefixFrom(p.Addr(), bits).Masked()]; ok && e.place < first.place {
			first = e
		}
	}
	for _, e := range a.others {
		if e.place < first.place && e.nested.allows(p) {
			first = e
		}
	}
	a.asked, a.answer = p, !first.negated
	return a.answer
}

// isAnyone knows only the plain way to say so.
func (a *acl) isAnyone() bool { return a.size == 1 && a.others == nil && a.allows(site.Everyone[0]) }

// network reads an address or a prefix, which may be as short as 10/8.
func network(text string) (netip.Prefix, error) {
	addr, bits, hasBits := strings.Cut(text, "/")
	if dots := strings.Count(addr, "."); hasBits && dots < 3 && !strings.Contains(addr, ":") {
		text = addr + strings.Repeat(".0", 3-dots) + "/" + bits
	}
	return site.Prefix(text)
}

// acl compiles the first block of a statement, or returns usual if there is no statement.
func (r *reader) acl(s *statement, usual *acl) *acl {
	if s == nil {
		return usual
	}
	if r.compiled[s] == nil {
		r.compiled[s] = new(acl) // so one that names itself matches nobody there
		r.compiled[s] = r.compile(s, s.body())
	}
	return r.compiled[s]
}

func (r *reader) compile(in *statement, elements block) *acl {
	a := new(acl)
	for _, e := range elements {
		words, negated := e.words, e.words[0] == "!"
		if negated && len(words) > 1 {
			words = words[1:]
		}
		at := in.Option
		at.Place = e.Place
		name := strings.ToLower(words[0])
		switch prefix, notNetwork := network(name); {
		case e.blocks != nil:
			a.nest(negated, r.compile(in, e.body()))
		case name == "any" || name == "none":
			a.add(negated != (name == "none"), site.Everyone...)
		case name == "localhost" || name == "localnets":
			a.add(negated, r.own(at, name)...)
		case notNetwork == nil && prefix.Addr().Is4In6():
		case notNetwork == nil:
			a.add(negated, prefix)
			r.networks = append(r.networks, prefix)
		case name == "key" && len(words) > 1:
			if !negated {
				r.Lost(at, "clients are told apart by address, and not by their key")
			}
		case r.acls[name] != nil:
			a.nest(negated, r.acl(r.acls[name], nil))
		default:
			r.OK(at, errUnknownClients)
			if negated {
				a.add(true, site.Everyone...)
			}
		}
	}
	return a
}

var errUnknownClients = errors.New("an element is no address and no acl that was found, so it admits nobody, and after ! it refuses all")

// own returns the networks of localhost or localnets. They are this host's, unless it
// lacks an address that the server listens on, and so is another.
func (r *reader) own(at source.Option, name string) []netip.Prefix {
	own := []netip.Prefix{netip.MustParsePrefix("127.0.0.1/8"), site.Single(netip.IPv6Loopback())}
	here := r.Addresses()
	elsewhere := false
	for _, addr := range r.listenAddresses() {
		own = append(own, site.Single(addr))
		elsewhere = elsewhere || !addr.IsLoopback() && !slices.ContainsFunc(here, func(p netip.Prefix) bool { return p.Addr() == addr })
	}
	if !elsewhere {
		own = append(own, here...)
	}
	for i, prefix := range own {
		own[i] = site.Single(prefix.Addr())
		if name == "localnets" && prefix.Bits() > 0 {
			own[i] = prefix.Masked()
		}
	}
	switch {
	case name == "localnets" && elsewhere:
		r.Lost(at, "localnets cannot be known on a host that lacks the server's addresses; add its networks to clients")
	case name == "localnets":
		r.Remark(at, "localnets is written out as the networks that this host has now")
	}
	r.networks = append(r.networks, own...)
	return own
}
