package engine_test

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/commons"
	"github.com/activedns/activedns/internal/orders"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/storage"
	"github.com/activedns/activedns/table"
)

func TestSitesOfOneProcessShareNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		give := func(site *admin.Site, action orders.Action) {
			if _, err := site.Give(t.Context(), orders.Order{Subject: orders.Subject{Action: action, Name: orderedName}}); err != nil {
				t.Fatal(err)
			}
		}
		start := func(name string) *admin.Site {
			world := simnet.New(simnet.Options{})
			world.Publish(simnet.Site{Name: orderedName, Addrs: []netip.Addr{world.AddHost(simnet.Host{RTT: 80 * time.Millisecond})}})
			return startIn(t, world, time.Now, storage.Config{Dir: dir, Site: name})
		}
		north, south := start("north"), start("south")
		defer north.Stop()
		defer south.Stop()
		give(north, orders.Remeasure)
		give(south, orders.Pause)
		time.Sleep(time.Minute)
		if n, s := north.Status(), south.Status(); n.Names.Unchanged != 1 || len(n.Orders) > 0 || s.Jobs > 0 || len(s.Orders) != 1 || len(n.Problems)+len(s.Problems) > 0 {
			t.Errorf("north has %+v\nand south has %+v", n, s)
		}
	})
}

func TestASiteTakesAnothersFindsWithTheirTargets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const target = "edge.example.net"
		world, shared := simnet.New(simnet.Options{}), commons.New()
		near := world.AddHost(simnet.Host{RTT: 5 * time.Millisecond, Serves: []string{orderedName}})
		world.Publish(simnet.Site{Name: orderedName, Target: target, Addrs: []netip.Addr{world.AddHost(simnet.Host{RTT: 80 * time.Millisecond})}})
		world.Tell(orderedName, simnet.Answer{Target: target, Addrs: []netip.Addr{near}}, 0)
		shared.SetSites(2)
		for _, name := range []string{"north", "south"} {
			site := startAmong(t, shared, world, time.Now, storage.Config{Dir: t.TempDir(), Site: name})
			defer site.Stop()
			if _, err := site.Give(t.Context(), orders.Order{Subject: orders.Subject{Action: orders.Remeasure, Name: orderedName}}); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Minute)
			found, asked := site.Table.Get(table.Key{Name: orderedName}).Candidate(near), world.Traffic(0).Queries
			if found == nil || found.Target != target || found.Proof.State != table.Proven || asked != 1 {
				t.Errorf("%s has %+v, after %d queries to the resolver", name, found, asked)
			}
		}
	})
}
