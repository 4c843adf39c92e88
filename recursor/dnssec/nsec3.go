package dnssec

import (
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/names"
)

const (
	optOut     = 1  // the only flag (RFC 5155 section 3.1.2)
	hashLength = 32 // of SHA-1 in base 32
)

// nsec3Chain lists names by their hashes (RFC 5155 section 8).
type nsec3Chain struct {
	zone    string
	records []nsec3
	hashes  map[hashed]string
	budget  *Budget
	costly  bool // a record was left out for its iterations
	starved bool // a hash was refused
}

type nsec3 struct {
	*dns.NSEC3
	from, to string
}

type hashed struct {
	name, salt string
	iterations uint16
}

func newNSEC3Chain(zone string, records []dns.RR, budget *Budget) *nsec3Chain {
	c := &nsec3Chain{zone: zone, hashes: map[hashed]string{}, budget: budget}
	for _, rr := range records {
		rr, ok := parsed(rr).(*dns.NSEC3)
		if !ok || rr.Hash != dns.SHA1 || rr.Flags > optOut || names.Parent(rr.Hdr.Name) != zone {
			continue
		}
		from, _, _ := strings.Cut(rr.Hdr.Name, ".")
		switch {
		case len(from) != hashLength || len(rr.NextDomain) != hashLength:
		case rr.Iterations > maxIterations:
			c.costly = true
		default:
			c.records = append(c.records, nsec3{rr, strings.ToUpper(from), strings.ToUpper(rr.NextDomain)})
		}
	}
	return c
}

// hash returns "" when it cannot hash name as n does.
func (c *nsec3Chain) hash(name string, n nsec3) string {
	key := hashed{name, n.Salt, n.Iterations}
	hash, known := c.hashes[key]
	if !known {
		if !c.budget.hash(int32(n.Iterations) + 1) {
			c.starved = true
			return ""
		}
		hash = dns.HashName(name, n.Hash, n.Iterations, n.Salt)
		c.hashes[key] = hash
	}
	return hash
}

func (c *nsec3Chain) find(name string) (bitmap, bool) {
	for _, n := range c.records {
		if c.hash(name, n) == n.from {
			return n.TypeBitMap, true
		}
	}
	return nil, false
}

func (c *nsec3Chain) enclose(name string) (string, Verdict) {
	for encloser := name; ; encloser = names.Parent(encloser) {
		types, ok := c.find(encloser)
		switch {
		case ok && encloser != name && !types.ends():
			return encloser, c.absent(names.Toward(name, encloser))
		case ok || encloser == c.zone:
			return "", unproved("%s does not exist", name)
		}
	}
}

func (c *nsec3Chain) absent(name string) Verdict {
	if _, exists := c.find(name); !exists {
		for _, n := range c.records {
			switch hash := c.hash(name, n); {
			case hash == "" || !n.covers(hash):
			case n.Flags&optOut != 0:
				return Verdict{Status: Insecure, Reason: name + " lies in an opt-out span"}
			default:
				return secure
			}
		}
	}
	return unproved("%s does not exist", name)
}

func (n nsec3) covers(hash string) bool {
	if n.from < n.to {
		return n.from < hash && hash < n.to
	}
	return n.from < hash || hash < n.to
}

func (c *nsec3Chain) refusal() (Verdict, bool) {
	if c.starved {
		return bogus(dns.ExtendedErrorCodeDNSBogus, "the NSEC3 records of %s need too much hashing", c.zone), true
	}
	if c.costly && len(c.records) == 0 {
		reason := fmt.Sprintf("%s uses more than %d NSEC3 iterations", c.zone, maxIterations)
		return Verdict{Insecure, dns.ExtendedErrorCodeUnsupportedNSEC3IterValue, reason}, true
	}
	return Verdict{}, false
}
