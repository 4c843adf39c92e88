package distance

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/activedns/activedns/internal/stats"
)

// Result is a ranking.
type Result struct {
	Origin        string     `json:"origin"`
	OriginAddress netip.Addr `json:"origin_address,omitzero"`
	Resolver      string     `json:"resolver"`
	// Hosts has the nearest first, and those with no chain last.
	Hosts     []Host     `json:"hosts"`
	Providers []Provider `json:"providers"`
	Completed int        `json:"completed"` // hosts that have a chain
	Queries   int        `json:"queries"`
	// CachedAnswers is how many answers the graph began with.
	CachedAnswers int `json:"cached_answers"`

	// queriesInTurn holds each host's queries, in the order that they were measured.
	queriesInTurn []int
}

// Host is the chain to one host.
type Host struct {
	Host      string     `json:"host"`
	Address   netip.Addr `json:"address,omitzero"`
	Completed bool       `json:"completed"`
	// Rank is 1 for the nearest, shared by equal lengths, and 0 without a chain.
	Rank int `json:"rank"`
	// Length is the sum of the chain's costs. It has no unit.
	Length int   `json:"length"`
	Chain  []Hop `json:"chain"` // from the origin
	// Reversed is set if the answers lead only from the host to the origin.
	Reversed   bool   `json:"reversed"`
	Rounds     int    `json:"rounds"`
	Backtracks int    `json:"backtracks"`
	Queries    int    `json:"queries"`
	Error      string `json:"error,omitempty"`
}

// Hop is a subnet on a chain, and the answer that links it to the one before.
type Hop struct {
	Subnet   netip.Prefix `json:"subnet"`
	Provider string       `json:"provider"`
	Scope    int          `json:"scope"`
	Cost     int          `json:"cost"`
}

// Provider tells how useful a CDN was.
type Provider struct {
	Name    string `json:"name"`
	Role    string `json:"role"`
	Queries int    `json:"queries"`
	// Failures counts the questions that had no answer after their last try.
	Failures    int    `json:"failures"`
	LastFailure string `json:"last_failure,omitempty"`
	// Answers counts those in the graph, and Mapped those with a scope and a replica.
	Answers     int     `json:"answers"`
	Mapped      int     `json:"mapped"`
	Replicas    int     `json:"replicas"` // distinct subnets
	MedianScope float64 `json:"median_scope"`

	scopes []float64
	varies bool // some subnets got other replicas than others
}

func (s *survey) sumUp(r *Result) {
	r.Queries = s.queries
	for number := range s.providers {
		r.Providers = append(r.Providers, s.describe(number))
	}
	var ranked, failed []Host
	for _, host := range r.Hosts {
		r.queriesInTurn = append(r.queriesInTurn, host.Queries)
		if host.Completed {
			ranked = append(ranked, host)
		} else {
			failed = append(failed, host)
		}
	}
	slices.SortStableFunc(ranked, func(a, b Host) int { return cmp.Compare(a.Length, b.Length) })
	for i := range ranked {
		ranked[i].Rank = i + 1
		if i > 0 && ranked[i].Length == ranked[i-1].Length {
			ranked[i].Rank = ranked[i-1].Rank
		}
	}
	r.Completed, r.Hosts = len(ranked), append(append(r.Hosts[:0], ranked...), failed...)
}

func (s *survey) describe(number int) Provider {
	p := s.providers[number]
	d := Provider{Name: p.name, Role: string(p.role), Queries: p.queries, Failures: p.failures}
	if p.lastFailure != nil {
		d.LastFailure = p.lastFailure.Error()
	}
	replicas := map[*node]bool{}
	var last []*node
	for _, n := range s.graph.nodes {
		v := n.views[number]
		if v.answered {
			d.Answers++
		}
		if len(v.replicas) > 0 {
			d.varies = d.varies || last != nil && !slices.Equal(last, v.replicas)
			last = v.replicas
			d.scopes = append(d.scopes, float64(n.scope(number)))
		}
		for _, replica := range v.replicas {
			replicas[replica] = true
		}
	}
	d.Mapped, d.Replicas, d.MedianScope = len(d.scopes), len(replicas), stats.Median(d.scopes)
	return d
}
