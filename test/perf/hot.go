//go:build linux

package main

import "path/filepath"

const (
	// sharedEdges is how many addresses the names that are asked for have among them.
	sharedEdges = 4096
	// warmPasses is how often each name is asked for before the clock starts.
	warmPasses = 3
	// noAllocs leaves room for what the process allocates in the background. A hit
	// that allocated would give at least 1.
	noAllocs = 0.1
)

// hotRace starts a world, and writes a table that steers all the names that are asked for.
func (b *bench) hotRace(name string) (r race, stop func(), err error) {
	w := world{edges: sharedEdges}
	r = race{name: name, data: filepath.Join(b.dir, name), warmUp: warmPasses * b.names}
	r.load = func(c contender) workload {
		if c.steered {
			return repeated(b.names, b.names, w.near)
		}
		return repeated(b.names, b.names, w.far)
	}
	if err := (stock{world: w, names: b.names}).write(r.data); err != nil {
		return r, nil, err
	}
	r.authority, stop, err = b.startWorld(w)
	return r, stop, err
}

// hot measures answers from the cache and from the table.
func hot(b *bench) error {
	r, stop, err := b.hotRace("hot")
	if err != nil {
		return err
	}
	defer stop()
	results, err := b.compete(r, contenders)

	b.section("Hot answers")
	b.say("%s names, %d queries in flight, %d rounds of %v.", count(b.names), b.window, b.rounds, b.turn)
	b.tabulate(contenders, results)
	for _, c := range []contender{cached, steered} {
		b.compare("Hot answers a second, "+c.id, results[c.id], results[unbound.id], 1.2)
		if all := results[c.id]; all != nil {
			allocs := all.of(turn.allocs).median()
			b.judge("Allocations for a hit, "+c.id, "none (under 0.1, with background work)", figure(allocs, 3), allocs < noAllocs)
		}
	}
	return err
}
