package cdn

import (
	"fmt"
	"slices"

	"github.com/activedns/activedns/internal/stats"
)

// analyse turns trials into the result's pairs and penalties.
func (s *survey) analyse(trials []*trial) {
	discounts := make([]uint32, len(s.resolvers))
	for r := range discounts {
		discounts[r] = discount(trials, r)
	}
	compared := map[family][]int{}
	for _, group := range groupBy(trials, func(t *trial) family { return t.family }) {
		compared[group[0].family] = s.dependable(group)
	}
	for _, ofCDN := range groupBy(trials, func(t *trial) string { return t.cdn }) {
		pairs := map[family][]pair{}
		for _, f := range families {
			complete := slices.DeleteFunc(slices.Clone(ofCDN), func(t *trial) bool {
				return t.family != f || !s.complete(t, compared[f])
			})
			if len(complete) == 0 {
				continue
			}
			pairs[f] = mapped(compared[f], func(r int) pair { return s.pair(complete, r, discounts[r]) })
			rank(pairs[f])
			s.result.Pairs = append(s.result.Pairs, pairs[f]...)
		}
		s.result.Penalties = append(s.result.Penalties, penalties(pairs[ipv4], pairs[ipv6])...)
	}
}

// dependable returns the resolvers to compare on the trials of one family. One
// that has under half as many usable sets as the best is left out, or it would
// take most sites from all the others.
func (s *survey) dependable(trials []*trial) (kept []int) {
	usable, faults := make([]int, len(s.resolvers)), make([]error, len(s.resolvers))
	for _, t := range trials {
		for r, set := range t.sets {
			if set.err == nil {
				usable[r]++
			} else {
				faults[r] = set.err
			}
		}
	}
	for r, n := range usable {
		if 2*n >= slices.Max(usable) {
			kept = append(kept, r)
			continue
		}
		reason := fmt.Sprintf("it failed on %d of %d sites (%v)", len(trials)-n, len(trials), faults[r])
		s.result.Blocked = append(s.result.Blocked, exclusion{s.resolvers[r].Label, trials[0].family, reason})
	}
	return kept
}

// complete reports whether each of the resolvers has a usable set, and notes those that have not.
func (s *survey) complete(t *trial, resolvers []int) bool {
	before := len(s.result.Failures)
	for _, r := range resolvers {
		if err := t.sets[r].err; err != nil {
			s.result.Failures = append(s.result.Failures, failure{t.name, key{t.cdn, t.family, s.resolvers[r].Label}, err.Error()})
		}
	}
	return len(s.result.Failures) == before
}

func (s *survey) pair(trials []*trial, r int, discount uint32) pair {
	p := pair{key: key{trials[0].cdn, trials[0].family, s.resolvers[r].Label}}
	var all []query
	for _, t := range trials {
		set := t.sets[r]
		ttl, authoritative := t.freshTTL()
		queries := set.queries(ttl, discount)
		all = append(all, queries...)
		p.Sites = append(p.Sites, reading{
			Name: t.name, Target: t.target, Edge: set.edge(), Mapping: set.mappingTime(), DNS: set.dnsTime(),
			TTL: ttl, Authoritative: authoritative, Handshakes: set.handshakes, Queries: queries,
		})
	}
	p.Mapping, p.DNS, p.Cache = stats.Summarise(mapped(p.Sites, mappingOf)), stats.Summarise(mapped(p.Sites, dnsOf)), tally(all)
	return p
}

// rank tests each of the pairs of one CDN and family against the best of them.
func rank(pairs []pair) {
	mapping := againstBest(mapped(pairs, func(p pair) []float64 { return mapped(p.Sites, mappingOf) }))
	dns := againstBest(mapped(pairs, func(p pair) []float64 { return mapped(p.Sites, dnsOf) }))
	for i := range pairs {
		pairs[i].MappingTest, pairs[i].DNSTest = mapping[i], dns[i]
	}
}

// againstBest takes the lowest median for the best, and lets the upper quartile
// decide among those close to it. The tests share one level, by Bonferroni's rule.
func againstBest(samples [][]float64) []comparison {
	lowest, winner := slices.Min(mapped(samples, stats.Median)), -1
	for i, sample := range samples {
		if !clearlyAbove(stats.Median(sample), lowest) && (winner < 0 || quantile(sample, 0.75) < quantile(samples[winner], 0.75)) {
			winner = i
		}
	}
	alpha := level / float64(max(len(samples)-1, 1))
	tests := mapped(samples, func(sample []float64) comparison { return compare(sample, samples[winner], alpha) })
	tests[winner].Verdict = best
	return tests
}

// penalties takes the pairs of one CDN in each family.
func penalties(v4, v6 []pair) (found []penalty) {
	for _, six := range v6 {
		i := slices.IndexFunc(v4, func(p pair) bool { return p.Resolver == six.Resolver })
		if i < 0 {
			continue
		}
		over4, over6 := alsoIn(v4[i].Sites, six.Sites), alsoIn(six.Sites, v4[i].Sites)
		if len(over4) == 0 {
			continue
		}
		found = append(found, penalty{
			CDN: six.CDN, Resolver: six.Resolver, Sites: len(over4),
			IPv4:        stats.Round(stats.Median(mapped(over4, mappingOf))),
			IPv6:        stats.Round(stats.Median(mapped(over6, mappingOf))),
			MappingTest: compare(mapped(over6, mappingOf), mapped(over4, mappingOf), level),
			DNSTest:     compare(mapped(over6, dnsOf), mapped(over4, dnsOf), level),
		})
	}
	return found
}

// alsoIn returns the readings whose sites are among the others too.
func alsoIn(readings, others []reading) []reading {
	return slices.DeleteFunc(slices.Clone(readings), func(r reading) bool {
		return !slices.ContainsFunc(others, func(other reading) bool { return other.Name == r.Name })
	})
}
