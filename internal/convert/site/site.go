// Package site describes a resolver in the terms of a Corefile, whichever program's
// file it was read from. Every string in it has been checked, and is fit to be written.
package site

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"

	"github.com/activedns/activedns/internal/convert/source"
)

// Site is a whole server.
type Site struct {
	Listeners []Listener
	RateLimit int64 // for each client; zero means none
	// These are told to those who ask, unless they are empty.
	Version, Identity, NSID string
	QueryLog                bool
	Steering                Steering
}

// Steering is the options of the activedns directive.
type Steering struct {
	On        bool // or else in shadow mode
	Resolvers []string
	Except    []string
	Deny      []string
}

// Scheme is a listener's transport, as it stands before a server block's zone.
type Scheme string

// The transports.
const (
	Plain Scheme = ""
	TLS   Scheme = "tls://"
	HTTPS Scheme = "https://"
	QUIC  Scheme = "quic://"
)

// Listener is one address and port.
type Listener struct {
	Scheme      Scheme
	Addr        netip.Addr // unspecified for all of its family
	Port        uint16
	Certificate Certificate
	Clients     Clients
}

// Certificate is two files. It is zero for a plain listener.
type Certificate struct{ Chain, Key string }

// View is how some clients are answered.
type View struct {
	Name      string
	Policies  []Policy
	Recursion Recursion
}

// Policy is one policy block. Name is only a wish, since it must be unique.
type Policy struct {
	Name, Comment string
	Types         []string
	AskedOnly     bool
	Records       []string // from Record
	Names, Exact  []string
	List          string
	RPZ           []string // the words after rpz
	Key           string
	Addresses     []string
	Except        []string
	Action        string // its words, between spaces
}

// Recursion is the options of recurse.
type Recursion struct {
	Routes   []Route
	Anchors  []string // files, or Builtin; none turns validation off
	Insecure []string
	NotLocal []string
	Sources  []netip.Addr
	Cache    int64 // bytes; zero leaves the default
	// Settings holds the other options, by name.
	Settings map[string]string
}

// Builtin stands for the root's keys among the anchors.
const Builtin = "builtin"

// Set gives an option of recurse its one argument.
func (r *Recursion) Set(option, value string) {
	if r.Settings == nil {
		r.Settings = map[string]string{}
	}
	r.Settings[option] = value
}

// Trust adds an anchor.
func (r *Recursion) Trust(anchor string) {
	if anchor != "" && !slices.Contains(r.Anchors, anchor) {
		r.Anchors = append(r.Anchors, anchor)
	}
}

// Forwards reports whether names that no other route is for go to other resolvers.
func (r *Recursion) Forwards() bool {
	return slices.ContainsFunc(r.Routes, func(route Route) bool { return route.Zone == Root && route.Kind == Forward })
}

// Route says where the names of a zone are found.
type Route struct {
	From source.Option
	Kind Kind
	Zone string
	// Servers are asked, or for a Copy are its primaries.
	Servers []string
	First   bool
	File    string
	Key     string
}

// Kind is an option of recurse.
type Kind string

// The kinds of route.
const (
	Stub    Kind = "stub"
	Forward Kind = "forward"
	Copy    Kind = "zone"
	Iterate Kind = "iterate"
)

// MaxRate is the highest rate_limit.
const MaxRate = 10_000_000

// PrivateReverse holds the reverse zones of RFC 1918's networks, the link-local one and the unique-local one.
var PrivateReverse = func() []string {
	zones := []string{"10.in-addr.arpa", "168.192.in-addr.arpa", "254.169.in-addr.arpa", "d.f.ip6.arpa"}
	for i := 16; i < 32; i++ {
		zones = append(zones, fmt.Sprint(i, ".172.in-addr.arpa"))
	}
	return zones
}()

var special = regexp.MustCompile(`(^|\.)(test|internal|local|invalid|onion|alt|localhost|arpa)$`)

// Special reports whether recurse may answer a name by itself, unless it is in NotLocal.
func Special(name string) bool { return special.MatchString(name) }
