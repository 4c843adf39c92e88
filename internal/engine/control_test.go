package engine_test

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/fleet"
	"github.com/activedns/activedns/internal/orders"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/table"
)

const orderedName = "www.shop.com"

// cutWriter ends a connection while the link is cut.
type cutWriter struct {
	net.Conn
	cut *atomic.Bool
}

func (w cutWriter) Write(data []byte) (int, error) {
	if w.cut.Load() {
		return 0, w.Close()
	}
	return w.Conn.Write(data)
}

// link returns another address for a server.
func link(t *testing.T, to string, cut *atomic.Bool) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", to); err == nil {
				go func() { _, _ = io.Copy(cutWriter{far, cut}, near); far.Close() }()
				go func() { _, _ = io.Copy(near, far); near.Close() }()
			}
		}
	}()
	return listener.Addr().String()
}

func TestOrdersReachTheFleet(t *testing.T) {
	world, redis, dir := simnet.New(simnet.Options{}), testenv.Redis(t), t.TempDir()
	far := world.AddHost(simnet.Host{RTT: 80 * time.Millisecond})
	near := world.AddHost(simnet.Host{RTT: 10 * time.Millisecond, Serves: []string{orderedName}})
	world.Publish(simnet.Site{Name: orderedName, Addrs: []netip.Addr{far}})
	world.Tell(orderedName, simnet.Answer{Target: world.Owner(orderedName, simnet.IPv4).Target, Addrs: []netip.Addr{near}}, 0, 1)

	await := func(what string, holds func() bool) {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("waited in vain for %s", what)
			}
		}
	}
	steers := func(e *admin.Site) bool {
		var r steering.Outcome
		e.Steering.Consult(t.Context(), e.Steering.Primary(orderedName), table.Key{Name: orderedName}, &r)
		return r.Steered()
	}
	give := func(e *admin.Site, subject orders.Subject, lift bool) admin.Receipt {
		t.Helper()
		receipt, err := e.Give(t.Context(), orders.Order{Subject: subject, Lifted: lift})
		if err != nil {
			t.Fatal(err)
		}
		return receipt
	}

	var cut atomic.Bool
	linked := link(t, redis, &cut)
	leader := startOn(t, world, redis, t.TempDir())
	await("a leader", leader.Fleet.Leads)
	follower := startOn(t, world, linked, dir)
	give(follower, orders.Subject{Action: orders.Remeasure, Name: orderedName}, false)
	await("both to steer", func() bool { return steers(leader) && steers(follower) })

	give(follower, orders.Subject{Action: orders.Evict, Addr: near}, false)
	await("the eviction", func() bool {
		return !steers(leader) && slices.ContainsFunc(follower.Evictions(), func(e table.Eviction) bool { return e.Reason == table.Operator })
	})
	give(leader, orders.Subject{Action: orders.Evict, Addr: near}, true)
	await("both to steer again", func() bool { return steers(leader) && steers(follower) })
	await("the history", func() bool { return len(follower.History.Of(t.Context(), orderedName, time.Time{}).Changes) > 0 })

	cut.Store(true)
	if receipt := give(follower, orders.Subject{Action: orders.Pause}, false); receipt.Stored || steers(follower) || !steers(leader) {
		t.Fatalf("with no store, the pause gives %+v", receipt)
	}
	follower.Stop()
	follower = startOn(t, world, linked, dir)
	defer follower.Stop()
	if len(follower.Orders.InForce()) != 1 {
		t.Fatal("a restart with no store loses the pause")
	}
	cut.Store(false)
	await("the pause to spread", func() bool { return !steers(leader) })

	leader.Stop()
	await("a new leader", func() bool { return follower.Status().Measurer == follower.Store.Backend.(fleet.Store).Name() })
	newcomer := startOn(t, world, redis, t.TempDir())
	defer newcomer.Stop()
	await("the newcomer's table", func() bool { return newcomer.Table.Len() > 0 })
	if steers(follower) || steers(newcomer) {
		t.Fatal("a change of leader loses the pause")
	}
	give(newcomer, orders.Subject{Action: orders.Pause}, true)
	await("the end of the pause", func() bool { return steers(follower) && steers(newcomer) })
}
