package pools

import (
	"cmp"
	"iter"
	"slices"

	"github.com/activedns/activedns/internal/dnsclient"
)

// window allows for one timeout and retry of a stub resolver.
const window = dnsclient.StubWait

// pairing is what became of one probe's queries.
type pairing uint8

const (
	paired     pairing = iota
	ambiguous          // another query could as well belong to the pair
	incomplete         // the second query did not follow the first within the window
)

// resolution is the first that the server saw of a probe. The name was asked
// once, so any that comes later is a prefetch, or a stranger's replay.
type resolution struct {
	first, second query // zero if it never came
	pairing       pairing
	queries       int // all that came for the probe
}

// resolutions sorts the queries in place. A line that is in two logs counts once.
func resolutions(queries []query) iter.Seq2[targetID, resolution] {
	order := func(a, b query) int {
		if c := cmp.Or(cmp.Compare(a.Name.run, b.Name.run), a.Name.resolver-b.Name.resolver, a.Name.serial-b.Name.serial); c != 0 {
			return c
		}
		return cmp.Or(a.Time.Compare(b.Time), a.Name.step-b.Name.step, a.From.Compare(b.From))
	}
	slices.SortFunc(queries, order)
	queries = slices.CompactFunc(queries, func(a, b query) bool { return order(a, b) == 0 })
	return func(yield func(targetID, resolution) bool) {
		for rest := queries; len(rest) > 0; {
			name, n := rest[0].Name, 1
			for n < len(rest) && rest[n].Name.atStep(name.step) == name {
				n++
			}
			if !yield(name.target(), pair(rest[:n])) {
				return
			}
			rest = rest[n:]
		}
	}
}

// pair takes one probe's queries in the order of time. It drops the pair for
// another first query before the second, or another second one in the window
// after it.
func pair(queries []query) resolution {
	if queries[0].Name.step != 1 {
		return resolution{pairing: incomplete, queries: len(queries)}
	}
	isSecond := func(q query) bool { return q.Name.step == 2 }
	r, at := resolution{first: queries[0], queries: len(queries)}, slices.IndexFunc(queries, isSecond)
	if at < 0 || queries[at].Time.Sub(r.first.Time) > window {
		r.pairing = incomplete
		return r
	}
	r.second = queries[at]
	rest := queries[at+1:]
	if again := slices.IndexFunc(rest, isSecond); at > 1 || again >= 0 && rest[again].Time.Sub(r.second.Time) <= window {
		r.pairing = ambiguous
	}
	return r
}
