package pools

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/activedns/activedns/internal/stats"
)

// The paper's thresholds, and Cochran's for the chi-squared test.
const (
	minPairs     = 100
	significance = 0.05
	offLoadAbove = 0.8
	minExpected  = 5 // pairs for each member
)

// Class is the way that an initiator shares its second queries out.
type Class string

// The classes.
const (
	DualStack    Class = "dual-stack"
	Uniform      Class = "uniform"
	OffLoading   Class = "off-loading"
	Other        Class = "other"
	Unclassified Class = "unclassified" // too few pairs to tell
)

var classes = []Class{DualStack, Uniform, OffLoading, Other, Unclassified}

// classify gives each pool its class. A test at 5% rejects one uniform pool in
// twenty, so the 5% is instead the share of rejections that may be false, by
// Benjamini and Hochberg's procedure. With one pool, that is the paper's test.
func classify(pools []pool) {
	var tested []*pool
	for i := range pools {
		p := &pools[i]
		p.OwnShare = stats.Round(p.ownShare())
		switch {
		case p.Pairs < minPairs:
			p.Class = Unclassified
		case len(p.Members) == 2 && p.Members[0].Address.Is4() != p.Members[1].Address.Is4():
			p.Class, p.Pattern = DualStack, pattern(p.Members[0].Address, p.Members[1].Address)
		default:
			p.PValue = new(p.uniformity())
			tested = append(tested, p)
		}
	}
	slices.SortStableFunc(tested, func(a, b *pool) int { return cmp.Compare(*a.PValue, *b.PValue) })
	rejected := false
	for i, p := range slices.Backward(tested) {
		rejected = rejected || *p.PValue < significance*float64(i+1)/float64(len(tested))
		switch own := p.ownShare(); {
		case !rejected && p.Pairs < minExpected*len(p.Members):
			p.Class = Unclassified
		case !rejected:
			p.Class = Uniform
		case own >= offLoadAbove || own == 0:
			p.Class = OffLoading
		default:
			p.Class = Other
		}
	}
}

// uniformity is the p-value of the chi-squared test. The initiator is one of
// the members even if it never sent a second query.
func (p *pool) uniformity() float64 {
	expected, sum := float64(p.Pairs)/float64(len(p.Members)), 0.0
	for _, m := range p.Members {
		gap := float64(m.Pairs) - expected
		sum += gap * gap / expected
	}
	return distuv.ChiSquared{K: float64(len(p.Members) - 1)}.Survival(sum)
}

// ownShare weighs the initiator against its most used partner alone.
func (p *pool) ownShare() float64 {
	return stats.Share(p.Members[0].Pairs, p.Members[0].Pairs+p.Members[1].Pairs)
}

// pattern tells how an IPv6 address repeats an IPv4 one, which is a sign that
// both are one machine's.
func pattern(a, b netip.Addr) string {
	if a.Is6() {
		a, b = b, a
	}
	octets, long := a.As4(), b.As16()
	hextets := ":"
	for i := 0; i < len(long); i += 2 {
		hextets += fmt.Sprintf("%x:", uint16(long[i])<<8|uint16(long[i+1]))
	}
	switch {
	case strings.Contains(hextets, ":"+strings.ReplaceAll(a.String(), ".", ":")+":"), bytes.HasSuffix(long[:], octets[:]):
		return "embedded"
	case strings.HasSuffix(hextets, fmt.Sprintf(":%d:", octets[3])), strings.HasSuffix(hextets, fmt.Sprintf(":%x:", octets[3])):
		return "last octet"
	}
	return ""
}
