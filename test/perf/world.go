//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"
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

var (
	hosts = [...]string{"www", "img", "api", "app"}
	tlds  = []string{"arpa", "com", "net"}
)

// world is a set of numbered names whose records follow from their numbers, so
// that neither the name servers nor the check of an answer need a table.
type world struct {
	edges int // how many there are for the names to share; a multiple of edgesPerName

	delay   time.Duration // of every name server's and resolver's reply
	edgeTTL uint32        // of a CDN's records, if it is not ttl
	// Of the sites' first zones, one in signedEvery is signed, and then the root and
	// the top-level domains are too.
	zones, signedEvery int
}

func (w world) signs(zone []string) bool {
	if w.signedEvery == 0 || len(zone) < int(zoneTier) {
		return w.signedEvery > 0
	}
	n, isSite := number(zone[0], "site")
	return isSite && n < w.zones && n%w.signedEvery == w.signedEvery/2
}

// has reports whether name i, or the target of its alias, has records of a type.
func has(i int, qtype uint16) bool {
	return qtype == dns.TypeA || qtype == dns.TypeAAAA && i%3 == 0 || qtype == dns.TypeHTTPS && i%4 == 1
}

// typesOf returns those that name i itself has.
func typesOf(i int) []uint16 {
	if target(i) != siteName(i) {
		return []uint16{dns.TypeCNAME}
	}
	return slices.DeleteFunc([]uint16{dns.TypeA, dns.TypeAAAA, dns.TypeHTTPS}, func(qtype uint16) bool { return !has(i, qtype) })
}

// inIPv6 returns the counterpart of an edge's address.
func inIPv6(addr netip.Addr) netip.Addr {
	v4 := addr.As4()
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, v4[1], v4[2], 15: v4[3]})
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

// sharedOthers is how many pairs of addresses the resolvers give for all names alike.
const sharedOthers = 4

// other returns the kth further address that some resolver gives for name i.
func (w world) other(i, k int) netip.Addr { return hostIn((i%1000*31+k*977)%(1<<14), 100+k) }

// serves reports whether the owner of name i, or a public resolver, gives an address for it.
// All of them work and are on loopback, so a server that measures them may choose any.
func (w world) serves(addr netip.Addr, i int) bool {
	for k := range sharedOthers + 1 {
		if addr == w.other(0, k) {
			return true
		}
	}
	near, far := w.near(i), w.far(i)
	return slices.Contains(near[:], addr) || slices.Contains(far[:], addr)
}
