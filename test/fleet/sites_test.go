//go:build linux

package fleet

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/test/fleet/campus"
)

var uplinkNames = [simnet.Uplinks]string{"north", "south", "east"}

// spread is a name with a near edge for each uplink, which is far over the others.
type spread struct {
	name  string
	owner netip.Addr
	edges [simnet.Uplinks]netip.Addr
}

// addSpread has each resolver know one edge, so no site finds its own unless all are asked.
func (r *rig) addSpread(name string) spread {
	s := spread{name: name, owner: r.AddHost(simnet.Host{RTT: 250 * time.Millisecond})}
	r.Publish(simnet.Site{Name: name, Addrs: []netip.Addr{s.owner}})
	for i := range s.edges {
		s.edges[i] = r.AddHost(simnet.Host{RTT: 10 * time.Millisecond, Serves: []string{name}})
		r.Tell(name, simnet.Answer{Addrs: s.edges[i : i+1]}, i)
		r.SetDetour((i+1)%simnet.Uplinks, s.edges[i], 90*time.Millisecond)
		r.SetDetour((i+2)%simnet.Uplinks, s.edges[i], 130*time.Millisecond)
	}
	return s
}

func clientAt(uplink int) string { return fmt.Sprintf("127.9.%d.1", uplink) }

// askEach fails the test if a client is sent anywhere but to its own edge or the owner's address.
func (r *rig) askEach(server *campus.Server, s spread) (steered [simnet.Uplinks]bool) {
	r.Helper()
	for i := range steered {
		got := server.AskFrom(clientAt(i), s.name)
		steered[i] = slices.Index(got, s.edges[i]) == 0
		if !steered[i] && len(got) > 0 && got[0] != s.owner {
			r.Fatalf("for %s, a client at %s gets %v; the edges are %v", s.name, uplinkNames[i], got, s.edges)
		}
	}
	return steered
}

func (r *rig) awaitSteered(server *campus.Server, s spread, want ...bool) {
	r.Helper()
	r.Await(patience, fmt.Sprint(s.name, " to be steered at ", want), func() bool { return r.askEach(server, s) == [simnet.Uplinks]bool(want) })
}

// threeSites has two uplinks that the server measures itself, and a region with a measurer of its own.
func threeSites(r *rig) {
	store := r.Redis(campus.Access{}).Start().Store()
	central := r.Server()
	central.Next = ""
	for i, name := range uplinkNames {
		own := fmt.Sprint("source ", simnet.Uplink(i))
		if name == "east" {
			own = "role serve"
		}
		central.Sites = append(central.Sites, []string{"for " + name, own, store, quickMonitor})
		central.Next += fmt.Sprintf("clients %s {\ngroup %s\n}\n", clientAt(i), name)
	}
	central.Next += r.Recurse()
	measurer := r.Server("site east", "role measure", fmt.Sprint("source ", simnet.Uplink(2)), store, quickMonitor).Start()
	central.Start()

	shop, video := r.addSpread("www.sim-shop.com"), r.addSpread("www.sim-video.com")
	r.awaitSteered(central, shop, true, true, true)
	r.awaitSteered(central, video, true, true, true)
	for i := range r.Resolvers() {
		if n := r.Traffic(i).Queries; n > 4 {
			r.Errorf("resolver %d got %d queries for two names in two families", i, n)
		}
	}
	const rounds, hits = 100, "coredns_activedns_fast_lane_answers_total"
	before := central.Metric(hits)
	for range rounds {
		r.askEach(central, shop)
	}
	if fast := central.Metric(hits) - before; fast < 0.8*rounds*simnet.Uplinks {
		r.Errorf("the fast lane gave %v of %d answers", fast, rounds*simnet.Uplinks)
	}
	told := r.run(central, "explain", shop.name, central.Admin())
	for i, name := range uplinkNames {
		if !strings.Contains(told, name) || !strings.Contains(told, shop.edges[i].String()) {
			r.Errorf("explain does not say what %s is told:\n%s", name, told)
		}
	}

	r.run(central, "pause", shop.name, "--site=south", central.Admin())
	r.awaitSteered(central, shop, true, false, true)
	r.run(central, "pause", shop.name, central.Admin())
	r.awaitSteered(central, shop, false, false, false)

	// An edge that only the south has lost.
	r.SetDetour(1, video.edges[1], time.Minute)
	r.Await(patience, "an eviction in the south", func() bool { return central.Status().Sites[1].Evictions > 0 })
	r.SetCut(1, true)
	measurer.Kill()
	r.Await(2*patience, "the status to tell of the region", func() bool { return strings.Contains(central.Problems(), "east") })
	r.Await(2*patience, "the region to get ordinary answers", func() bool {
		return slices.Equal(central.AskFrom(clientAt(2), video.name), []netip.Addr{video.owner})
	})
	if got, sites := central.AskFrom(clientAt(0), video.name), central.Status().Sites; slices.Index(got, video.edges[0]) != 0 || sites[0].Evictions > 0 {
		r.Errorf("through the others' faults the north has %d evictions, and gets %v", sites[0].Evictions, got)
	}
}
