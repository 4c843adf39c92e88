package distance

import (
	"net/netip"
	"slices"

	"gonum.org/v1/gonum/graph"
	"gonum.org/v1/gonum/graph/iterator"
	"gonum.org/v1/gonum/graph/simple"

	"github.com/activedns/activedns/internal/subnet"
)

// node is the subnet of a host or of some replicas.
type node struct {
	id     int64
	subnet netip.Prefix
	// views holds what each provider gives this subnet.
	views []view
}

// ID implements graph.Node.
func (n *node) ID() int64 { return n.id }

// scope is that of a provider's answer in bits of IPv4, where a /48 of IPv6
// counts as a /24.
func (n *node) scope(provider int) int { return n.views[provider].scope * 24 / n.subnet.Bits() }

type view struct {
	asked, answered bool
	scope           int
	replicas        []*node // none if the answer had no scope
}

// link is an edge of the graph: a provider gave replica to client.
type link struct {
	client, replica *node
	provider        *provider
	scope, cost     int
}

// responses is the response graph (section 4.1), in the form that gonum's
// searches take. Its edges have a fixed order, so that equally short paths are
// always told apart in the same way.
type responses struct {
	providers []*provider
	admits    func(netip.Addr) bool
	nodes     []*node
	bySubnet  map[netip.Prefix]*node
	// links holds, for each node, the cheapest link to each of its replicas.
	links [][]link
}

func newResponses(providers []*provider, admits func(netip.Addr) bool) *responses {
	return &responses{providers: providers, admits: admits, bySubnet: map[netip.Prefix]*node{}}
}

// node adds the subnet if it is new.
func (g *responses) node(subnet netip.Prefix) *node {
	n, ok := g.bySubnet[subnet]
	if !ok {
		n = &node{id: int64(len(g.nodes)), subnet: subnet, views: make([]view, len(g.providers))}
		g.nodes, g.links, g.bySubnet[subnet] = append(g.nodes, n), append(g.links, nil), n
	}
	return n
}

// add records the answer of the provider with the given number.
func (g *responses) add(number int, e entry) {
	client, v := g.node(e.Subnet), view{asked: true, answered: true, scope: e.Scope}
	for _, addr := range e.Replicas {
		if e.Scope > 0 && g.admits(addr) {
			if replica := g.node(subnet.Of(addr)); !slices.Contains(v.replicas, replica) {
				v.replicas = append(v.replicas, replica)
			}
		}
	}
	client.views[number] = v
	g.relink(client)
}

func (g *responses) relink(client *node) {
	links := g.links[client.id][:0]
	for number, p := range g.providers {
		if p.role == voter {
			continue
		}
		v := client.views[number]
		cost := p.cost(client.scope(number))
		for _, replica := range v.replicas {
			l := link{client, replica, p, v.scope, cost}
			if i := slices.IndexFunc(links, func(l link) bool { return l.replica == replica }); i < 0 {
				links = append(links, l)
			} else if cost < links[i].cost {
				links[i] = l
			}
		}
	}
	g.links[client.id] = links
}

func (g *responses) link(client, replica int64) (link, bool) {
	for _, l := range g.links[client] {
		if l.replica.id == replica {
			return l, true
		}
	}
	return link{}, false
}

// From implements traverse.Graph.
func (g *responses) From(id int64) graph.Nodes {
	replicas := make([]graph.Node, len(g.links[id]))
	for i, l := range g.links[id] {
		replicas[i] = l.replica
	}
	return iterator.NewOrderedNodes(replicas)
}

// Edge implements traverse.Graph.
func (g *responses) Edge(client, replica int64) graph.Edge {
	if l, ok := g.link(client, replica); ok {
		return simple.Edge{F: l.client, T: l.replica}
	}
	return nil
}

// Weight implements path.Weighted.
func (g *responses) Weight(client, replica int64) (float64, bool) {
	if client == replica {
		return 0, true
	}
	l, ok := g.link(client, replica)
	return float64(l.cost), ok
}
