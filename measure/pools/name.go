// Package pools finds which resolvers work together, by the method of Al-Dalky
// and Schomp's "Characterization of Collaborative Resolution in Recursive DNS
// Resolvers".
//
// A Prober asks each resolver for names that nobody has asked for before. The
// Authority answers each with a CNAME, so one resolution reaches it as two
// queries, perhaps from two addresses. Both write to a Log, and Analyse pairs
// its queries, groups the pairs into pools and classifies those.
package pools

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
)

const (
	maxResolvers = 32
	maxProbes    = 10_000 // to one resolver in one run
	// maxZone leaves room for a probe's label.
	maxZone = dnsname.MaxText - len("n1-0123456789abcdef-32-10000.")
)

// runID sets the names of one run apart from those of any other.
type runID uint64

func (r runID) String() string { return strconv.FormatUint(uint64(r), 16) }

func (r runID) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

func (r *runID) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 64)
	if err != nil {
		return fmt.Errorf("%q is not the ID of a run", text)
	}
	*r = runID(n)
	return nil
}

// probeName is the one label that a probe's name has below the zone. With no
// label between them, QNAME minimisation (RFC 9156) has nothing to walk down.
type probeName struct {
	step     int // 1 for the alias, 2 for its target
	run      runID
	resolver int // from 1
	serial   int // from 1
}

func (n probeName) String() string {
	return "n" + strconv.Itoa(n.step) + "-" + n.run.String() + "-" + strconv.Itoa(n.resolver) + "-" + strconv.Itoa(n.serial)
}

func (n probeName) in(zone string) string { return n.String() + "." + zone }

func (n probeName) atStep(step int) probeName {
	n.step = step
	return n
}

// parseProbeName takes a label in lower case, and only as String spells it.
func parseProbeName(label string) (probeName, bool) {
	parts := strings.SplitN(strings.TrimPrefix(label, "n"), "-", 4)
	if len(parts) != 4 {
		return probeName{}, false
	}
	// What does not parse is left at zero, and so is spelt otherwise.
	var n probeName
	n.step, _ = strconv.Atoi(parts[0])
	_ = n.run.UnmarshalText([]byte(parts[1]))
	n.resolver, _ = strconv.Atoi(parts[2])
	n.serial, _ = strconv.Atoi(parts[3])
	return n, within(n.step, 2) && within(n.resolver, maxResolvers) && within(n.serial, maxProbes) && n.String() == label
}

func within(n, most int) bool { return n >= 1 && n <= most }

func (n probeName) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

func (n *probeName) UnmarshalText(text []byte) error {
	var ok bool
	*n, ok = parseProbeName(strings.ToLower(string(text)))
	if !ok {
		return fmt.Errorf("%q is not the name of a probe", text)
	}
	return nil
}

// parseHost returns a host's or a zone's name in lower case, with its final dot.
func parseHost(text string) (string, error) {
	name := dns.CanonicalName(strings.TrimSpace(text))
	_, ok := dns.IsDomainName(name)
	if !ok || name == "." || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-_.") != "" {
		return "", fmt.Errorf("%q is not a domain name in ASCII", text)
	}
	return name, nil
}

func parseZone(text string) (string, error) {
	zone, err := parseHost(text)
	if err != nil {
		return "", fmt.Errorf("the zone: %w", err)
	}
	if len(zone)-1 > maxZone {
		return "", fmt.Errorf("the zone's name has %d characters, and %d is the most", len(zone)-1, maxZone)
	}
	return zone, nil
}
