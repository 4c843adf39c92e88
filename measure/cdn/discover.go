package cdn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/activedns/activedns/internal/dnsclient"
)

const (
	// maxCDNs keeps a run to minutes and its report readable.
	maxCDNs = 10
	// minCustomers is how many names must lead to an unknown domain for it to be a CDN.
	minCustomers = 2
	// spare is how many sites are tried for each that is wanted, as many lack IPv6.
	spare = 3
	// namesAtOnce is how many names must all fail for a resolver to be in doubt.
	namesAtOnce = 16
)

// site is a name that a CDN serves.
type site struct {
	name   string
	cdn    string
	target string // the CDN's name for it, which is what the resolvers are asked for
	final  string // the name that has the addresses
	// has holds the families in which the site is measured.
	has map[family]bool
	// ttl holds the TTLs that the CDN's own name servers gave.
	ttl map[family]uint32
}

// lookup is what became of one name of the list.
type lookup struct {
	answer
	err error
}

// discover returns the sites of the largest CDNs, with some to spare.
func (s *survey) discover(ctx context.Context) ([]*site, error) {
	lookups, finder, err := s.lookUpNames(ctx)
	if err != nil {
		return nil, err
	}
	groups := s.group(lookups)
	count := &s.result.Names
	if len(groups) == 0 {
		return nil, fmt.Errorf("no name leads to a CDN by the answers of %s: %s; "+
			"--cdn names a CDN, --allow admits private addresses, and a resolver that hides CNAMEs must not come first", finder, count)
	}
	slices.SortStableFunc(groups, func(a, b []*site) int { return cmp.Compare(len(b), len(a)) })
	for _, group := range groups[min(len(groups), maxCDNs):] {
		s.result.SmallerCDNs = append(s.result.SmallerCDNs, group[0].cdn)
	}
	return inTurns(groups[:min(len(groups), maxCDNs)], spare*s.Sites), nil
}

// lookUpNames asks one resolver for every name, and moves on to the next only if
// that one is out of order: a log may hold names that are nobody else's business.
func (s *survey) lookUpNames(ctx context.Context) (lookups []lookup, finder string, err error) {
	var broken []exclusion
	for _, r := range s.resolvers {
		for _, server := range r.Servers {
			var more []lookup
			more, err = s.lookUpAt(ctx, r, server, len(lookups))
			lookups = append(lookups, more...)
			if len(more) > 0 {
				finder = r.Label
			}
			if err == nil || ctx.Err() != nil {
				return lookups, finder, ctx.Err()
			}
			broken = append(broken, exclusion{Name: r.Label, Reason: fmt.Sprintf("at %s %v", server, err)})
		}
	}
	return nil, "", errors.New("no resolver answers: " + joined(broken))
}

// lookUpAt looks up the names from the one at start, for as long as the server works.
func (s *survey) lookUpAt(ctx context.Context, r *resolver, server dnsclient.Server, start int) (lookups []lookup, err error) {
	answered := ""
	for names := range slices.Chunk(s.Names[start:], namesAtOnce) {
		s.Progress("finding CDNs", start+len(lookups), len(s.Names))
		batch := make([]lookup, len(names))
		s.each(ctx, len(names), func(i int) { batch[i].answer, batch[i].err = s.lookUp(ctx, r, server, names[i], ipv4) })
		switch i := slices.IndexFunc(batch, func(l lookup) bool { return l.err == nil }); {
		case i >= 0:
			answered = names[i]
		case answered != "":
			_, err = s.lookUp(ctx, r, server, answered, ipv4)
		default:
			err = batch[0].err
		}
		err = cmp.Or(ctx.Err(), err)
		if err != nil {
			return lookups, err
		}
		lookups = append(lookups, batch...)
	}
	return lookups, nil
}

// group sorts names into CDNs. Names that end at one name are one site: they
// share a cache entry and a mapping, and would pass for independent samples.
func (s *survey) group(lookups []lookup) [][]*site {
	var order []string
	catalog, count := newCatalog(s.Suffixes), &s.result.Names
	sites, customers, known, seen := map[string][]*site{}, map[string]int{}, map[string]bool{}, map[string]bool{}
	for _, l := range lookups {
		count.Asked++
		if l.err != nil || len(l.addrs) == 0 {
			count.Unresolved++
			continue
		}
		if !s.Admits(l.addrs[0]) {
			count.Private++
			continue
		}
		cdn, target, listed := catalog.assign(l.chain)
		if cdn == "" {
			continue
		}
		customers[cdn]++
		if customers[cdn] == 1 {
			order, known[cdn] = append(order, cdn), listed
		}
		if !seen[l.final()] {
			seen[l.final()] = true
			sites[cdn] = append(sites[cdn], &site{
				name: l.chain[0], cdn: cdn, target: target, final: l.final(),
				has: map[family]bool{ipv4: true}, ttl: map[family]uint32{},
			})
		}
	}
	var groups [][]*site
	for _, cdn := range order {
		if len(sites[cdn]) > 0 && (known[cdn] || customers[cdn] >= minCustomers) {
			groups, count.OnCDN = append(groups, sites[cdn]), count.OnCDN+customers[cdn]
		}
	}
	return groups
}

// preferDualStack keeps the wanted number of sites of each CDN, first of those
// that have IPv6. Two resolvers are asked, as one may strip AAAA records.
func (s *survey) preferDualStack(ctx context.Context, sites []*site) []*site {
	witnesses := slices.Compact([]*resolver{s.resolvers[0], s.resolvers[len(s.resolvers)-1]})
	var done atomic.Int64
	s.each(ctx, len(sites), func(i int) {
		s.Progress("looking for IPv6", int(done.Add(1))-1, len(sites))
		for _, r := range witnesses {
			if a, _ := s.lookUp(ctx, r, r.via[ipv6], sites[i].target, ipv6); len(a.addrs) > 0 && s.Admits(a.addrs[0]) {
				sites[i].has[ipv6] = true
				return
			}
		}
	})
	groups := groupBy(sites, func(s *site) string { return s.cdn })
	for _, group := range groups {
		slices.SortStableFunc(group, func(a, b *site) int { return cmp.Compare(len(b.has), len(a.has)) })
	}
	return inTurns(groups, s.Sites)
}

// inTurns takes up to most sites of each group, one from each in turn, so that a
// bad minute or an interruption falls on every CDN alike.
func inTurns(groups [][]*site, most int) (sites []*site) {
	for turn := range most {
		for _, group := range groups {
			if turn < len(group) {
				sites = append(sites, group[turn])
			}
		}
	}
	return sites
}

// groupBy keeps the order of the items, and of the first item of each group.
func groupBy[T any, K comparable](items []T, key func(T) K) (groups [][]T) {
	index := map[K]int{}
	for _, item := range items {
		i, ok := index[key(item)]
		if !ok {
			i = len(groups)
			index[key(item)], groups = i, append(groups, nil)
		}
		groups[i] = append(groups[i], item)
	}
	return groups
}
