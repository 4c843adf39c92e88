package cdn

import (
	"slices"

	"github.com/activedns/activedns/internal/stats"
)

// outcome is what a TTL says of a resolver's cache.
type outcome string

const (
	hit     outcome = "hit"
	miss    outcome = "miss"
	unknown outcome = "unknown"
)

// freshTTL returns the TTL that the CDN gives a site. Where its name servers did
// not say, that is the highest that two resolvers showed, as one may have raised
// it; or else the highest that any showed.
func (t *trial) freshTTL() (ttl uint32, authoritative bool) {
	if ttl, ok := t.ttl[t.family]; ok {
		return ttl, true
	}
	var highest []uint32
	for _, set := range t.sets {
		if ttls := set.ttls(); len(ttls) > 0 {
			highest = append(highest, slices.Max(ttls))
		}
	}
	slices.Sort(highest)
	for i := len(highest) - 1; i > 0; i-- {
		if highest[i]-highest[i-1] <= 1 {
			return highest[i], false
		}
	}
	return slices.Max(append(highest, 0)), false
}

func (t *set) ttls() (ttls []uint32) {
	for _, a := range t.answers() {
		ttls = append(ttls, a.ttl)
	}
	return ttls
}

// discount returns the seconds that resolver r takes off a TTL that it has just
// fetched. The paper knows Google to take one. Any resolver that does so shows
// one second less far more often than the whole; any other, no more often.
func discount(trials []*trial, r int) uint32 {
	whole, oneLess := 0, 0
	for _, t := range trials {
		fresh, _ := t.freshTTL()
		for _, ttl := range t.sets[r].ttls() {
			switch fresh {
			case ttl:
				whole++
			case ttl + 1:
				oneLess++
			}
		}
	}
	if oneLess > 3*whole {
		return 1
	}
	return 0
}

// queries returns the timed queries of a set, each with its outcome.
func (t *set) queries(fresh, discount uint32) []query {
	// A TTL that stands still for seconds was set by the resolver, or is a miss each time.
	ttls := t.ttls()
	still := slices.Min(ttls) == slices.Max(ttls)
	var queries []query
	for _, a := range t.timed {
		q := query{Millis: stats.Millis(a.took), TTL: a.ttl, Cache: hit}
		switch {
		case a.ttl > fresh:
			q.Cache = unknown
		case a.ttl+discount >= fresh:
			q.Cache = miss
		case still:
			q.Cache = unknown
		}
		queries = append(queries, q)
	}
	return queries
}

func tally(queries []query) cacheUse {
	share := func(o outcome) portion {
		var times []float64
		for _, q := range queries {
			if q.Cache == o {
				times = append(times, q.Millis)
			}
		}
		return portion{len(times), stats.Round(stats.Share(len(times), len(queries))), stats.Round(stats.Median(times))}
	}
	return cacheUse{share(hit), share(miss), share(unknown)}
}
