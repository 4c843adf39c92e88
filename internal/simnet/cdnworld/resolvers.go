package cdnworld

import (
	"net/netip"
	"time"
)

// Resolver is one resolution service.
type Resolver struct {
	Label string
	Addrs []netip.Addr

	rtt       time.Duration
	egress    time.Duration // how far from the campus the CDNs see it
	subnets   bool          // whether it sends client subnets
	caches    int           // a query goes to one at random
	discount  uint32        // seconds that it takes off every TTL
	leastTTL  uint32
	filtering bool
	blocked   bool
}

func resolvers(rerouted bool) []*Resolver {
	all := []*Resolver{
		{Label: "campus", rtt: 1 * ms, caches: 1, leastTTL: 25},
		{Label: "subnet", rtt: 13 * ms, egress: 25 * ms, subnets: true, caches: 6, discount: 1},
		{Label: "metro", rtt: 8 * ms, egress: 8 * ms, caches: 1},
		{Label: "remote", rtt: 55 * ms, egress: 55 * ms, caches: 2, filtering: true},
		{Label: "barred", blocked: true},
	}
	if rerouted {
		all[2].rtt, all[2].egress = 28*ms, 28*ms
	}
	for i, r := range all {
		n := byte(i + 1)
		r.Addrs = []netip.Addr{netip.AddrFrom4([4]byte{198, 18, 0, n}), netip.AddrFrom16([16]byte{0x20, 1, 0, 2, 7: 1, 15: n})}
	}
	return all
}

// Question is what a resolver was asked.
type Question struct {
	Resolver string
	Site     string
	IPv6     bool
}

// entry is a place in one cache.
type entry struct {
	Question
	cache int
}

// recall returns the TTL that a resolver shows for a site, and whether it had it cached.
func (w *World) recall(r *Resolver, s *site, ipv6 bool) (ttl uint32, hit bool) {
	now, ttl := w.options.Clock.Now(), max(s.cdn.ttl, r.leastTTL)
	life := time.Duration(ttl) * time.Second
	e := entry{Question{r.Label, s.chain[0], ipv6}, w.dice.IntN(r.caches)}
	fetched, ok := w.cached[e]
	if s.popular && !ok {
		fetched = now.Add(-time.Duration(w.dice.Int64N(int64(life))))
	}
	switch age := now.Sub(fetched); {
	case s.popular:
		fetched, hit = now.Add(-age%life), true
	case ok && age < life:
		hit = true
	default:
		fetched = now
	}
	w.cached[e], w.served[e.Question] = fetched, append(w.served[e.Question], hit)
	return ttl - min(ttl, uint32(now.Unix()-fetched.Unix())+r.discount), hit
}
