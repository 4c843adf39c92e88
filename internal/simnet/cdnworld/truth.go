package cdnworld

import (
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// Question is what a resolver was asked.
type Question struct {
	Resolver string
	Site     string
	IPv6     bool
}

// CDN returns the CDN of a site, or "", and the TTL of its addresses.
func (w *World) CDN(site string) (name string, ttl uint32) {
	if s := w.sites[site]; s != nil {
		return s.cdn.name, uint32(s.cdn.ttl.Seconds())
	}
	return "", 0
}

// RTT returns that of the edge which a resolver gives for a site, with no jitter.
func (w *World) RTT(q Question) time.Duration {
	s, i := w.sites[q.Site], slices.IndexFunc(w.resolvers, func(r *Resolver) bool { return r.Label == q.Resolver })
	return s.rtt(s.cdn.popFor(w.resolvers[i]), q.IPv6)
}

// Hits returns, for each time that a question was answered, whether that was from a cache.
func (w *World) Hits(q Question) []bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.hits[q])
}

func (w *World) noteAnswer(r *Resolver, name string, qtype uint16, hit bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if s := w.sites[strings.TrimSuffix(name, ".")]; s != nil {
		q := Question{r.Label, s.name, qtype == dns.TypeAAAA}
		w.hits[q] = append(w.hits[q], hit)
	}
}
