//go:build linux

package main

import "errors"

// cold measures answers that each need a query to a name server.
func cold(b *bench) error {
	ours := cached
	ours.label = "activedns"
	return errors.Join(
		b.recurse("unsigned", world{edges: sharedEdges}, ours, unbound),
		b.recurse("signed", world{edges: sharedEdges, zones: b.names, signedEvery: 1}, ours.validating(), unbound.validating()))
}

func (b *bench) recurse(kind string, w world, field ...contender) error {
	a, stop, err := b.startWorld(w)
	if err != nil {
		return err
	}
	defer stop()
	// One name in each zone comes first, so that the figure does not depend on the
	// length of a turn.
	r := race{name: "cold-" + kind, authority: a, warmUp: b.names, load: func(contender) workload { return unique(w, b.names) }}
	results, err := b.compete(r, field)

	b.section("Cold recursion, " + kind)
	b.say("Unique names under %s zones, %d queries in flight, %d rounds of %v.", count(b.names), b.window, b.rounds, b.turn)
	b.tabulate(field, results)
	b.compare("Cold answers a second, "+kind, results[cached.id], results[unbound.id], 1.1)
	return err
}
