// Package gaps keeps the validated NSEC and NSEC3 records of a zone in order, so
// that those which bear on a name can be found without asking (RFC 8198).
package gaps

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/names"
)

const (
	// maxDepth bounds the labels of a name below its zone, since each costs a
	// search and perhaps a hash.
	maxDepth = 8
	// maxIterations keeps the hashing that any client can cause trivial.
	maxIterations = 20
	// maxGaps bounds the cost of an insertion. The root has about 1,500.
	maxGaps = 8192
	// alikeDigits is how many digits of base 32 two hashes do not share by chance.
	alikeDigits = 12
)

// Held is a signed set, and when it runs out.
type Held struct {
	dnssec.Set
	Expires time.Time
}

func (h Held) size() int {
	const perRecord = 200
	size := perRecord
	for _, rr := range h.Records {
		size += perRecord + 2*dns.Len(rr)
		switch rr := rr.(type) {
		case *dns.NSEC:
			size += 2 * cap(rr.TypeBitMap)
		case *dns.NSEC3:
			size += 2 * cap(rr.TypeBitMap)
		}
	}
	for _, sig := range h.Sigs {
		size += perRecord + len(sig.Signature) + len(sig.SignerName)
	}
	return size
}

type gap struct {
	Held
	from string // the sort key of an NSEC's owner, or the hash of an NSEC3's
}

// Zone is safe for concurrent use. The records in it must not be changed.
type Zone struct {
	name  string
	limit int

	mu     sync.RWMutex
	soa    Held
	hashed *dns.NSEC3 // a record with the parameters in use; nil for NSEC
	gaps   []*gap
	size   int
}

// New returns an empty zone that holds at most limit bytes of gaps.
func New(name string, limit int) *Zone { return &Zone{name: name, limit: limit} }

// Size returns the bytes of memory that the zone holds.
func (z *Zone) Size() int {
	z.mu.RLock()
	defer z.mu.RUnlock()
	return z.size + z.soa.size()
}

// SetSOA keeps the record that a negative answer must carry.
func (z *Zone) SetSOA(soa Held) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.soa = soa
}

// Useful reports whether a set is one record that can prove anything cheaply and
// securely. One that was made for a single query cannot: its gap holds next to no name,
// and load balancers fill its list of types with whatever denies that query.
func Useful(set dnssec.Set) bool {
	if len(set.Records) != 1 {
		return false
	}
	switch rr := set.Records[0].(type) {
	case *dns.NSEC:
		first, _, _ := strings.Cut(rr.NextDomain, ".")
		return !strings.HasSuffix(first, `\000`) // RFC 4470 section 4, RFC 9824 section 3
	case *dns.NSEC3:
		owner := rr.Hdr.Name
		narrow := len(owner) > alikeDigits && len(rr.NextDomain) > alikeDigits && strings.EqualFold(owner[:alikeDigits], rr.NextDomain[:alikeDigits])
		alone := strings.HasPrefix(owner, strings.ToLower(rr.NextDomain)) // the zone has one name
		return rr.Flags == 0 && rr.Iterations <= maxIterations && (alone || !narrow)
	}
	return false
}

// Add keeps one NSEC or NSEC3 record, in place of those that it contradicts.
func (z *Zone) Add(h Held) {
	var from, to string
	hashed, _ := h.Records[0].(*dns.NSEC3)
	if hashed != nil {
		label, _, _ := strings.Cut(h.Name(), ".")
		from, to = strings.ToUpper(label), strings.ToUpper(hashed.NextDomain)
	} else {
		from, to = names.SortKey(h.Name()), names.SortKey(dns.CanonicalName(h.Records[0].(*dns.NSEC).NextDomain))
	}
	z.mu.Lock()
	defer z.mu.Unlock()
	if !sameChain(z.hashed, hashed) {
		z.gaps, z.size, z.hashed = nil, 0, hashed
	}
	start, _ := z.search(from)
	end := len(z.gaps)
	if from < to {
		end, _ = z.search(to)
	}
	for _, old := range z.gaps[start:end] {
		z.size -= old.size()
	}
	z.gaps = slices.Replace(z.gaps, start, end, &gap{h, from})
	z.size += h.size()
	// Order says nothing of worth here, so the far side makes room.
	for len(z.gaps) > maxGaps || z.size > z.limit {
		far := (start + len(z.gaps)/2) % len(z.gaps)
		z.size -= z.gaps[far].size()
		z.gaps = slices.Delete(z.gaps, far, far+1)
	}
}

func sameChain(a, b *dns.NSEC3) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Hash == b.Hash && a.Iterations == b.Iterations && a.Salt == b.Salt
}

func (z *Zone) search(key string) (int, bool) {
	return slices.BinarySearchFunc(z.gaps, key, func(g *gap, key string) int { return strings.Compare(g.from, key) })
}

// Near returns the zone's SOA, if it is held, and the records that a proof about
// name could need. Whether they do prove anything is for dnssec.Denial to say.
func (z *Zone) Near(name string, now time.Time) (soa Held, near []Held) {
	if dns.CountLabel(name)-dns.CountLabel(z.name) > maxDepth {
		return Held{}, nil
	}
	z.mu.RLock()
	defer z.mu.RUnlock()
	if len(z.gaps) == 0 {
		return Held{}, nil
	}
	take := func(g *gap) {
		if now.Before(g.Expires) && !slices.ContainsFunc(near, func(h Held) bool { return h.Name() == g.Name() }) {
			near = append(near, g.Held)
		}
	}
	if now.Before(z.soa.Expires) {
		soa = z.soa
	}
	g, exists := z.at(name)
	encloser := name
	switch {
	case exists:
		take(g)
		return soa, near
	case z.hashed == nil:
		take(g)
		next := dns.CanonicalName(g.Records[0].(*dns.NSEC).NextDomain)
		encloser = names.Common(name, g.Name())
		if other := names.Common(name, next); len(other) > len(encloser) {
			encloser = other
		}
	default:
		var closer *gap
		for !exists && encloser != z.name {
			closer, encloser = g, names.Parent(encloser)
			g, exists = z.at(encloser)
		}
		if !exists {
			return Held{}, nil
		}
		take(closer)
		take(g)
	}
	g, _ = z.at(names.Wildcard(encloser))
	take(g)
	return soa, near
}

// at returns the record at name, or else the one before it in the ring.
func (z *Zone) at(name string) (g *gap, exact bool) {
	var key string
	if z.hashed != nil {
		key = dns.HashName(name, z.hashed.Hash, z.hashed.Iterations, z.hashed.Salt)
	} else {
		key = names.SortKey(name)
	}
	i, exact := z.search(key)
	if !exact {
		i = (i + len(z.gaps) - 1) % len(z.gaps)
	}
	return z.gaps[i], exact
}
