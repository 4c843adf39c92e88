// Package rules holds the entries of one list or policy zone, reads them from their
// published forms, and matches names and addresses against them.
//
// Names are in lower case, with no final dot.
package rules

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/gaissmai/bart"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/plaintext"
)

const (
	// MaxNames bounds the names of one set, with those that a zone has only as parents.
	MaxNames = 16_000_000
	// maxNetworks bounds its networks, each of which takes several times the memory.
	maxNetworks = 2_000_000
	// maxExamples is how many of the lines that cannot be used are kept to be shown.
	maxExamples = 3
)

var errTooMany = fmt.Errorf("it has more than %d names or %d networks", MaxNames, maxNetworks)

// Action is what is done with a query that matches.
type Action uint8

// The actions.
const (
	None Action = iota // a list's entries have none of their own
	NXDomain
	NoData
	Refuse
	Drop
	Allow
	Log
	TCPOnly
	Redirect // answer with the rule's records
	Strip    // answer without the addresses that match
	ServFail
)

func (a Action) String() string {
	return [...]string{"", "nxdomain", "nodata", "refuse", "drop", "allow", "log", "tcp-only", "redirect", "strip", "servfail"}[a]
}

// Rule is an action with its data.
type Rule struct {
	Action  Action
	Records []dns.RR // shared, and their owners mean nothing
}

// Trigger is the part of a query or its answer that an entry is matched against.
type Trigger uint8

// The triggers, in the order of their precedence (draft-vixie-dnsop-dns-rpz section 5.4).
const (
	Client Trigger = iota
	Name
	Address
	ServerName
	ServerAddress
	triggers
)

func (t Trigger) String() string {
	return [...]string{"client", "name", "address", "server name", "server address"}[t]
}

// Match is an entry that has matched.
type Match struct {
	Rule
	Trigger Trigger
	Entry   string
}

// Set is one version of a list or zone. It never changes, and its zero value is empty.
type Set struct {
	Size   int // its entries; for a zone, its records
	Unused Unused

	listed   table[mark]
	owners   [triggers]table[node]
	networks [triggers]*bart.Table[ruleID]
	rules    []Rule // by ruleID
}

// Unused is the lines or records that could not be used.
type Unused struct {
	Count    int
	Examples []string // the first few, fit for a log
}

func (u *Unused) note(where, text string) {
	const shown = 80
	u.Count++
	if len(u.Examples) < maxExamples {
		u.Examples = append(u.Examples[:len(u.Examples):len(u.Examples)], where+plaintext.Printable(text[:min(len(text), shown)]))
	}
}

func (u Unused) String() string {
	return fmt.Sprintf("%s, such as %s", plaintext.Plural(u.Count, "line cannot be used", "lines cannot be used"), strings.Join(u.Examples, "; "))
}

// Networks returns a set that matches the addresses of an answer.
func Networks(prefixes []netip.Prefix) *Set {
	s := &Set{rules: make([]Rule, 1)}
	s.networks[Address] = new(bart.Table[ruleID])
	for _, prefix := range prefixes {
		s.networks[Address].Insert(prefix, 0)
	}
	s.Size = s.networks[Address].Size()
	return s
}

// Has reports whether any entry is for a trigger.
func (s *Set) Has(t Trigger) bool {
	return s.networks[t] != nil && s.networks[t].Size() > 0 || s.owners[t].len > 0 || t == Name && s.listed.len > 0
}

// Bytes is roughly the memory that its names take.
func (s *Set) Bytes() int {
	return s.listed.bytes() + s.owners[Name].bytes() + s.owners[ServerName].bytes()
}

// MatchName is for the triggers Name and ServerName.
func (s *Set) MatchName(t Trigger, name string) (Match, bool) {
	if t == Name && s.listed.len > 0 {
		return s.matchListed(name)
	}
	return s.matchOwner(t, name)
}

// MatchAddrs is for the other triggers. The longest prefix wins, and then the smallest
// address (sections 5.6 and 5.7).
func (s *Set) MatchAddrs(t Trigger, addrs ...netip.Addr) (Match, bool) {
	var best netip.Prefix
	var rule ruleID
	for _, addr := range addrs {
		prefix, id := s.network(t, addr)
		longer := mappedBits(prefix) - mappedBits(best)
		if longer > 0 || longer == 0 && prefix.Addr().Less(best.Addr()) {
			best, rule = prefix, id
		}
	}
	if !best.IsValid() {
		return Match{}, false
	}
	return Match{s.rules[rule], t, best.String()}, true
}

// ClientNetwork returns the longest network of a client trigger that holds an address,
// or the zero prefix. It allocates nothing.
func (s *Set) ClientNetwork(client netip.Addr) netip.Prefix {
	prefix, _ := s.network(Client, client)
	return prefix
}

func (s *Set) network(t Trigger, addr netip.Addr) (netip.Prefix, ruleID) {
	if s.networks[t] == nil {
		return netip.Prefix{}, 0
	}
	prefix, id, _ := s.networks[t].LookupPrefixLPM(netip.PrefixFrom(addr, addr.BitLen()))
	return prefix, id
}

// mappedBits makes the lengths of the two families comparable.
func mappedBits(p netip.Prefix) int {
	if p.Addr().Is4() {
		return p.Bits() + 96
	}
	return p.Bits()
}

// Parent returns a name without its first label.
func Parent(name string) string {
	for i := 0; i < len(name); i++ {
		switch name[i] {
		case '\\':
			i++
		case '.':
			return name[i+1:]
		}
	}
	return ""
}
