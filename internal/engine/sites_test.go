package engine_test

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/orders"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/storage"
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
