//go:build linux

package main

// cold measures answers that each need a query to a name server.
func cold(b *bench) error {
	w := world{edges: sharedEdges}
	a, stop, err := b.startWorld(w)
	if err != nil {
		return err
	}
	defer stop()
	// One name in each zone comes first, so that the figure does not depend on the
	// length of a turn.
	r := race{name: "cold", authority: a, warmUp: b.names, load: func(contender) workload { return unique(w, b.names) }}
	ours := cached
	ours.label = "activedns"
	field := []contender{ours, unbound}
	results, err := b.compete(r, field)

	b.section("Cold recursion")
	b.say("Unique names under %s zones, %d queries in flight, %d rounds of %v.", count(b.names), b.window, b.rounds, b.turn)
	b.tabulate(field, results)
	b.compare("Cold answers a second", results[ours.id], results[unbound.id], 0.7)
	return err
}
