package distance

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/graph"
	"gonum.org/v1/gonum/graph/traverse"
)

// walk builds one chain in one direction (sections 3.1 and 3.2).
type walk struct {
	*survey
	from, to *node // both have been scanned

	// landmarks holds, for each provider, what it gives to the target set.
	landmarks []map[*node]bool
	// open holds the candidates not yet chosen, in the order of their rounds.
	open []ballot
	seen map[*node]bool

	rounds, backtracks int
}

type ballot struct {
	replica      *node
	votes, round int
}

// run reports whether the graph now holds a chain.
func (w *walk) run(ctx context.Context) bool {
	if w.arrived() {
		return true
	}
	w.scanTargets(ctx)
	w.seen = map[*node]bool{w.from: true}
	for at := w.from; w.rounds < w.Rounds && ctx.Err() == nil; {
		w.rounds++
		w.nominate(ctx, at)
		if len(w.open) == 0 {
			break
		}
		at = w.choose()
		w.scan(ctx, at)
		if w.arrived() {
			return true
		}
	}
	return false
}

// arrived reports whether answers lead from the start into the target set. They
// may be ones that a vote or an earlier chain brought to light.
func (w *walk) arrived() bool {
	return new(traverse.BreadthFirst).Walk(w.graph, w.from, func(n graph.Node, _ int) bool {
		_, target := w.graph.link(w.to.id, n.ID())
		return target || n.ID() == w.to.id
	}) != nil
}

// scanTargets asks on behalf of the target set: the replicas of the far end.
func (w *walk) scanTargets(ctx context.Context) {
	for range w.providers {
		w.landmarks = append(w.landmarks, map[*node]bool{})
	}
	for _, v := range w.to.views {
		for _, target := range v.replicas {
			w.scan(ctx, target)
			for number, given := range target.views {
				for _, replica := range given.replicas {
					w.landmarks[number][replica] = true
				}
			}
		}
	}
}

// nominate puts the replicas of at to the vote.
func (w *walk) nominate(ctx context.Context, at *node) {
	for _, l := range w.graph.links[at.id] {
		if w.seen[l.replica] {
			continue
		}
		w.seen[l.replica] = true
		votes := looseVotes
		if l.provider.role != loose {
			w.scan(ctx, l.replica)
			votes = w.votes(l.replica)
		}
		w.open = append(w.open, ballot{l.replica, votes, w.rounds})
	}
}

// votes counts the providers that give the candidate a replica which they also
// give to the target set.
func (w *walk) votes(candidate *node) (votes int) {
	for number, v := range candidate.views {
		if slices.ContainsFunc(v.replicas, func(replica *node) bool { return w.landmarks[number][replica] }) {
			votes++
		}
	}
	return votes
}

// choose takes the candidate with the most votes, and of equals the latest. So
// the walk keeps to its branch until an earlier candidate beats all the new
// ones, and then backtracks.
func (w *walk) choose() *node {
	best := 0
	for i, b := range w.open {
		if lead := w.open[best]; b.votes > lead.votes || b.votes == lead.votes && b.round > lead.round {
			best = i
		}
	}
	chosen := w.open[best]
	if chosen.round < w.rounds {
		w.backtracks++
	}
	w.open = slices.Delete(w.open, best, best+1)
	return chosen.replica
}
