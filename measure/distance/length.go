package distance

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/graph/path"

	"github.com/activedns/activedns/internal/subnet"
)

// measure gives each host its shortest chain (sections 3.3 and 4.1). It runs
// when the graph is whole, so the first host has the same shortcuts as the last.
func (s *survey) measure(origin *node, hosts []Host) {
	outward := path.DijkstraFrom(origin, s.graph)
	for i := range hosts {
		host := &hosts[i]
		end, ok := s.graph.bySubnet[subnet.Of(host.Address)]
		if !ok {
			continue
		}
		chain, ok := s.graph.chain(outward, end)
		if !ok {
			chain, ok = s.graph.chain(path.DijkstraFrom(end, s.graph), origin)
			slices.Reverse(chain)
			host.Reversed = ok
		}
		if ok {
			host.complete(origin, chain)
		}
	}
}

// chain returns the cheapest way to a replica of end, and on to end itself.
func (g *responses) chain(paths path.Shortest, end *node) (chain []link, ok bool) {
	least, last := paths.WeightTo(end.id), []link(nil)
	turn := end // unless it is a replica itself, no path leads there
	for _, l := range g.links[end.id] {
		if length := paths.WeightTo(l.replica.id) + float64(l.cost); length < least {
			least, last, turn = length, []link{l}, l.replica
		}
	}
	if math.IsInf(least, 1) {
		return nil, false
	}
	nodes, _ := paths.To(turn.id)
	for i := 1; i < len(nodes); i++ {
		l, _ := g.link(nodes[i-1].ID(), nodes[i].ID())
		chain = append(chain, l)
	}
	return append(chain, last...), true
}

// complete takes a chain whose links are in order from the origin, whichever
// way each points.
func (h *Host) complete(origin *node, chain []link) {
	h.Completed, h.Error = true, ""
	at := origin
	for _, l := range chain {
		if at == l.client {
			at = l.replica
		} else {
			at = l.client
		}
		h.Chain = append(h.Chain, Hop{Subnet: at.subnet, Provider: l.provider.name, Scope: l.scope, Cost: l.cost})
		h.Length += l.cost
	}
}
