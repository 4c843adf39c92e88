package urlselector

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/activedns/activedns/urlselector/internal/live"
)

// minCover is the part of all queries that the top never falls short of. The
// top tenth of a campus's names covers that much; a small server's does not.
const minCover = 0.99

// slack keeps 10% of 30 names at 3, whichever way the product rounds.
const slack = 1e-9

type choice struct {
	names       []string
	popular     int  // how many of the first names were taken for their counts
	listCut     int  // names of seed lists that found no room
	seedWaiting bool // an eligible name from a seed log was left out
}

// choose shares MaxNames out. Re-queried names are served first. Popular names
// and lists each have a right to half of the rest, and to what the other leaves.
func (s *Selector) choose(acknowledge bool) choice {
	popular, seedWaiting := s.popular(acknowledge)
	both := maps.Clone(s.requeried[0])
	maps.Copy(both, s.requeried[1])
	requeried := slices.Sorted(maps.Keys(both))

	limit := s.config.MaxNames
	chosen := make(map[string]bool, min(limit, len(popular)+len(requeried)+len(s.seeds.listed)))
	admit := func(names []string, upTo int) (refused int) {
		for _, name := range names {
			if len(chosen) < upTo {
				chosen[name] = true
			} else if !chosen[name] {
				refused++
			}
		}
		return refused
	}
	admit(requeried, limit)
	admit(popular, limit-(limit-len(chosen))/2)
	c := choice{listCut: admit(s.seeds.listed, limit)}
	c.seedWaiting = admit(popular, limit) > 0 || seedWaiting

	c.names = make([]string, 0, len(chosen))
	emit := func(names []string) {
		for _, name := range names {
			if chosen[name] {
				delete(chosen, name)
				c.names = append(c.names, name)
			}
		}
	}
	emit(popular)
	c.popular = len(c.names)
	emit(requeried)
	emit(s.seeds.listed)
	return c
}

// popular returns the eligible names within the top, most asked first, with
// live and logged queries added up. It reports whether a seed log holds an
// eligible name below the top.
func (s *Selector) popular(acknowledge bool) (names []string, seedWaiting bool) {
	logs := &s.seeds
	var counts []float64
	var eligible []live.Name
	consider := func(n live.Name) {
		counts = append(counts, n.Queries)
		if n.Eligible || n.Taken {
			eligible = append(eligible, n)
		}
	}
	alsoLive := make([]bool, len(logs.logged))
	rest := s.live.Visit(acknowledge, func(n live.Name) {
		if i, ok := logs.index[n.Name]; ok {
			alsoLive[i] = true
			n.Queries += float64(logs.logged[i].Count)
			n.Eligible = n.Eligible || logs.eligible(i)
			n.Taken = n.Taken || logs.taken[i]
		}
		consider(n)
	})
	for i, e := range logs.logged {
		if !alsoLive[i] {
			consider(live.Name{Name: e.Name, Queries: float64(e.Count), Eligible: logs.eligible(i), Taken: logs.taken[i]})
		}
	}
	rest.Names += logs.rest.Names
	rest.Queries += logs.rest.Queries

	edge := topEdge(counts, rest, s.config.Share)
	slices.SortFunc(eligible, func(a, b live.Name) int {
		if a.Queries != b.Queries {
			return cmp.Compare(b.Queries, a.Queries)
		}
		return strings.Compare(a.Name, b.Name)
	})
	for _, n := range eligible {
		if n.Queries >= edge || n.Taken {
			names = append(names, n.Name)
		} else if i, ok := logs.index[n.Name]; ok && logs.eligible(i) {
			seedWaiting = true
		}
	}
	return names, seedWaiting
}

// topEdge returns the least count within the top. rest stands for the names
// that are too rare to have been kept.
func topEdge(counts []float64, rest live.Rest, share float64) float64 {
	slices.Sort(counts)
	total := rest.Queries
	for _, count := range counts {
		total += count
	}
	names := math.Ceil(share*(float64(len(counts))+rest.Names) - slack)
	queries := minCover*total - slack
	for _, count := range slices.Backward(counts) {
		names--
		queries -= count
		if names <= 0 && queries <= 0 {
			return count
		}
	}
	return 0
}
