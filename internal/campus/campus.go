// Package campus describes the zones that a recursor does not look for at the root:
// where each comes from, and how it stands.
package campus

import (
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/transfer"
)

// Kind is where the names of a zone come from.
type Kind string

// The kinds.
const (
	Stub      Kind = "stub"      // servers that are asked as authorities
	Forward   Kind = "forward"   // servers that are asked as resolvers
	File      Kind = "file"      // a copy of ours, from a file
	Secondary Kind = "secondary" // a copy of ours, from its primaries
	Iterate   Kind = "iterate"   // the root after all, though a wider zone has another kind
)

// What a configuration may hold.
const (
	MaxZones   = 10_000 // a university with a reverse zone for each subnet has about a thousand
	MaxServers = 32     // of one zone; no question goes to more
)

// Zone is a name and all below it, short of the next Zone.
type Zone struct {
	Name    string // in lower case, with a final dot
	Kind    Kind
	Servers []dnsclient.Server
	First   bool // iterate if the forwarders fail

	Path      string // of a File
	Primaries []netip.AddrPort
	Key       transfer.Key
}

// Private reports whether the zone's names are to stay within the network.
func (z Zone) Private() bool { return z.Name != "." && z.Kind != Iterate }

// Encrypted reports whether a server of the zone has a certificate to show.
func (z Zone) Encrypted() bool {
	return slices.ContainsFunc(z.Servers, func(s dnsclient.Server) bool { return s.Name != "" })
}

// Closest returns the value for the longest zone that a canonical name is within, or
// the zero value.
func Closest[V any](byZone map[string]V, name string) V {
	for at, end := 0, len(byZone) == 0; !end; at, end = dns.NextLabel(name, at) {
		if value, ok := byZone[name[at:]]; ok {
			return value
		}
	}
	return byZone["."]
}

// State is a word for how a zone stands.
type State string

// The states.
const (
	OK       State = "ok"
	Loading  State = "loading"  // its first transfer is under way
	Degraded State = "degraded" // it has a problem, and is answered all the same
	Failing  State = "failing"
)

// States lists them all.
func States() []State { return []State{OK, Loading, Degraded, Failing} }

// Status is a zone as the operator sees it.
type Status struct {
	Name    string   `json:"name"`
	Kind    Kind     `json:"kind"`
	From    []string `json:"from"` // its servers, or its file
	State   State    `json:"state"`
	Problem string   `json:"problem,omitempty"`

	// These are for a copy of ours.
	Serial  uint32    `json:"serial,omitempty"`
	Records int       `json:"records,omitempty"`
	Updated time.Time `json:"updated,omitzero"` // when it was loaded, or last confirmed by a primary
	Expires time.Time `json:"expires,omitzero"`
}
