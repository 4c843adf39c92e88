//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// The kernel answers for all of both ranges, on loopback.
var (
	nameServers = netip.MustParsePrefix("198.18.0.0/16") // RFC 2544
	edges       = netip.MustParsePrefix("100.64.0.0/10") // RFC 6598; no range for tests is large enough
)

// tier is the third byte of a name server's address, and says what it serves.
type tier byte

const (
	rootTier tier = iota
	tldTier
	zoneTier
	resolverTier
)

func (t tier) addr(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 18, byte(t), byte(1 + n%250)})
}

const (
	ttl       = 3600 // outlasts any run
	resolvers = 17
	cdns      = 8
	// A name has two near edges and two far ones, which its owner gives.
	edgesPerName    = 4
	edgesPerNetwork = 16
	maxEdges        = edgesPerNetwork << 14
)

var hosts = [...]string{"www", "img", "api", "app"}

// world is a set of numbered names whose records follow from their numbers, so
// that neither the name servers nor the check of an answer need a table.
type world struct {
	edges int // how many there are for the names to share; a multiple of edgesPerName
}

// siteName returns name i, with no final dot. All have the same length.
func siteName(i int) string {
	return fmt.Sprintf("%s.site%07d.com", hosts[i%len(hosts)], i/len(hosts))
}

// target returns where the CNAME of name i leads. Two names in five have none.
func target(i int) string {
	if i%5 < 2 {
		return siteName(i)
	}
	return fmt.Sprintf("e%d.cdn%d.net", i, i%cdns)
}

// number reads a label such as site0000012.
func number(label, prefix string) (int, bool) {
	digits, ok := strings.CutPrefix(label, prefix)
	n, err := strconv.Atoi(digits)
	return n, ok && err == nil && n >= 0
}

func hostIn(network, host int) netip.Addr {
	return netip.AddrFrom4([4]byte{100, 64 | byte(network>>8)&63, byte(network), byte(host)})
}

func edge(n int) netip.Addr { return hostIn(n/edgesPerNetwork, 1+n%edgesPerNetwork) }

// near returns the addresses that name i is to be steered to.
func (w world) near(i int) [2]netip.Addr {
	first := i * edgesPerName % w.edges
	return [2]netip.Addr{edge(first), edge(first + 1)}
}

// far returns the addresses that the owner of name i gives.
func (w world) far(i int) [2]netip.Addr {
	first := i * edgesPerName % w.edges
	return [2]netip.Addr{edge(first + 2), edge(first + 3)}
}

// other returns the kth further address that some resolver gives for name i.
func (w world) other(i, k int) netip.Addr { return hostIn((i%1000*31+k*977)%(1<<14), 100+k) }
