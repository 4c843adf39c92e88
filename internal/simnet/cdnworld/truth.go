package cdnworld

import (
	"slices"
	"time"
)

// CDN returns the CDN of a site, or "", and the TTL of its addresses.
func (w *World) CDN(site string) (name string, ttl uint32) {
	if s := w.sites[site]; s != nil {
		return s.cdn.name, s.cdn.ttl
	}
	return "", 0
}

// RTT returns that of the edge which a resolver gives for a site, with no jitter.
func (w *World) RTT(q Question) time.Duration {
	i := slices.IndexFunc(w.resolvers, func(r *Resolver) bool { return r.Label == q.Resolver })
	_, edge := w.sites[q.Site].mapped(w.resolvers[i], q.IPv6)
	return edge.rtt
}

// Hits returns, for each time that a question was answered, whether that was from a cache.
func (w *World) Hits(q Question) []bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.served[q])
}
