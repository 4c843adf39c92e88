package doh

import (
	"fmt"
	"math"
	"slices"

	"github.com/activedns/activedns/internal/stats"
)

// lengths are the numbers of queries over which a connection's cost is spread.
var lengths = []int{1, 10, 100, 1000}

// A miss that is slower than a hit by no more than these is taken for a hit.
const (
	missMargin = 1.0 // milliseconds
	missShare  = 0.1 // of the hit's time
)

// Result is the outcome of a run, and its JSON.
type Result struct {
	Simulated bool   `json:"simulated"`
	Zone      string `json:"zone"` // empty if the queries were cache hits
	Rounds    int    `json:"rounds"`
	Queries   int    `json:"queries"`
	// Resolvers begins with the baseline.
	Resolvers []*resolver `json:"resolvers"`
}

// resolver holds one target's figures. A step that it does not take, or that was
// never timed, is nil.
type resolver struct {
	Name       string   `json:"name"`
	Protocol   protocol `json:"protocol"`
	Server     string   `json:"server"`
	Address    string   `json:"address,omitempty"`
	Negotiated string   `json:"negotiated,omitempty"`

	Connections int    `json:"connections"` // whose first query was answered
	Answers     int    `json:"answers"`
	Failures    int    `json:"failures"`
	Error       string `json:"error,omitempty"` // the first failure
	ClosesAfter int    `json:"closes_after,omitempty"`

	Bootstrap  *stats.Summary `json:"bootstrap_ms,omitempty"`
	TCP        *stats.Summary `json:"tcp_ms,omitempty"`
	TLS        *stats.Summary `json:"tls_ms,omitempty"`
	QUIC       *stats.Summary `json:"quic_ms,omitempty"`
	FirstQuery *stats.Summary `json:"query_ms,omitempty"`
	First      *stats.Summary `json:"first_ms,omitempty"` // all of the above
	Reused     *stats.Summary `json:"reused_ms,omitempty"`
	Cached     *stats.Summary `json:"cached_ms,omitempty"`

	Spread   []cost   `json:"spread"`
	Warnings []string `json:"warnings"`

	first, reused sample
}

// cost is the paper's DoHN: the time of each query when a client asks so many.
type cost struct {
	Queries int     `json:"queries"`
	Millis  float64 `json:"ms"`
	// Multiplier is Millis over the baseline's time.
	Multiplier *float64 `json:"multiplier,omitempty"`
	// Extra is Millis less the time of the same provider's plain DNS.
	Extra *float64 `json:"extra_ms,omitempty"`
}

func (r *run) result(targets []*target) *Result {
	result := &Result{Zone: r.Zone, Rounds: r.Rounds, Queries: r.Queries}
	for _, t := range targets {
		result.Resolvers = append(result.Resolvers, r.summarise(t))
	}
	for _, res := range result.Resolvers {
		baseline, plain := result.Resolvers[0], result.plain(res.Name)
		for i := range res.Spread {
			c := &res.Spread[i]
			if len(baseline.Spread) > 0 && baseline.Spread[i].Millis > 0 {
				c.Multiplier = new(stats.Round(c.Millis / baseline.Spread[i].Millis))
			}
			if plain != nil && plain != res {
				c.Extra = new(stats.Round(c.Millis - plain.Spread[i].Millis))
			}
		}
	}
	return result
}

// plain returns a provider's plain DNS, if that was measured.
func (r *Result) plain(name string) *resolver {
	for _, res := range r.Resolvers {
		if res.Name == name && res.Protocol == do53 && res.Connections > 0 {
			return res
		}
	}
	return nil
}

func (r *run) summarise(t *target) *resolver {
	res := &resolver{
		Name: t.Label, Protocol: t.protocol, Server: t.String(), Negotiated: t.negotiated,
		Connections: len(t.first), Answers: len(t.first) + len(t.reused) + len(t.cached),
		Failures: t.failures, ClosesAfter: t.limit(),
		first: t.first, reused: t.reused, Spread: []cost{}, Warnings: []string{},
	}
	if t.Addr.Addr().IsValid() {
		res.Address = t.Addr.String()
	}
	if t.err != nil {
		res.Error = t.err.Error()
	}
	if t.bootstrap != 0 {
		res.Bootstrap = t.lookup.summary()
	}
	res.FirstQuery = t.firstQuery.summary()
	switch t.protocol {
	case doH, doT:
		res.TCP, res.TLS = t.tcp.summary(), t.handshake.summary()
	case doQ:
		res.QUIC = t.handshake.summary()
	case do53:
		// There is no connection, so every query is both a first and a later one.
		res.first = slices.Concat(t.first, t.reused)
		res.reused, res.FirstQuery = res.first, res.first.summary()
	}
	res.First, res.Reused, res.Cached = res.first.summary(), res.reused.summary(), t.cached.summary()
	if res.Reused != nil || res.ClosesAfter == 1 {
		for _, n := range lengths {
			res.Spread = append(res.Spread, cost{Queries: n, Millis: stats.Round(res.each(n))})
		}
	}
	if r.Zone != "" {
		res.doubtMisses(t.validated)
	}
	return res
}

func (s sample) summary() *stats.Summary {
	if len(s) == 0 {
		return nil
	}
	return new(stats.Summarise(s))
}

// each returns the mean time of n queries, from the medians. A server that
// closes its connections is paid the first query's time again for each.
func (r *resolver) each(n int) float64 {
	connections := 1.0
	if r.ClosesAfter > 0 {
		connections = math.Ceil(float64(n) / float64(r.ClosesAfter))
	}
	return (connections*r.First.P50 + (float64(n)-connections)*stats.Median(r.reused)) / float64(n)
}

// doubtMisses warns where new names may not have reached the zone's servers. A
// resolver that has validated a zone's NSEC records may answer every name that
// they cover from its cache, wildcard or not (RFC 8198).
func (r *resolver) doubtMisses(validated bool) {
	if r.Reused == nil || r.Cached == nil || r.Reused.P50-r.Cached.P50 > max(missMargin, missShare*r.Cached.P50) {
		return
	}
	cause := "it is next to the zone's servers, answers for the zone itself, or caches nothing"
	if validated {
		cause = "the zone is signed, so it may answer from cached NSEC records (RFC 8198); use an unsigned zone"
	}
	r.Warnings = append(r.Warnings, fmt.Sprintf("new names take no longer than a repeated one, and may not be misses: %s", cause))
}
