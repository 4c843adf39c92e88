package engine

import (
	"context"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

const orderedName = "www.shop.com"

type noLog struct{}

func (noLog) Infof(string, ...any)    {}
func (noLog) Warningf(string, ...any) {}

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

func startOn(t *testing.T, world *simnet.World, redis, dir string) *Engine {
	cfg := DefaultConfig()
	cfg.Storage.Dir, cfg.Storage.Redis, cfg.Resolvers = dir, "redis://"+redis, nil
	for _, arg := range world.ResolverArgs() {
		resolver, err := worker.ParseResolver(arg)
		if err != nil {
			t.Fatal(err)
		}
		cfg.Resolvers = append(cfg.Resolvers, resolver)
	}
	for _, arg := range simnet.AllowArgs() {
		cfg.Policy.Allow = append(cfg.Policy.Allow, netip.MustParsePrefix(arg))
	}
	lookup := func(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
		return world.Exchange(ctx, world.Forwarder(), new(dns.Msg).SetQuestion(name+".", qtype))
	}
	return Start(cfg, []*steering.Block{{Zones: []string{""}, Owner: lookup, Screened: lookup}},
		Host{Env: environ.Env{Now: time.Now, DNS: world, Probes: world}, Log: noLog{}, OnEvict: func(table.Eviction) {}})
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
	steers := func(e *Engine) bool {
		var r steering.Ruling
		e.Steering.Rule(t.Context(), e.Steering.Primary(orderedName), table.Key{Name: orderedName}, &r)
		return r.Steered()
	}
	give := func(e *Engine, subject Subject, lift bool) Receipt {
		t.Helper()
		receipt, err := e.Give(t.Context(), subject, lift, 0)
		if err != nil {
			t.Fatal(err)
		}
		return receipt
	}

	var cut atomic.Bool
	linked := link(t, redis, &cut)
	leader := startOn(t, world, redis, t.TempDir())
	await("a leader", leader.leads)
	follower := startOn(t, world, linked, dir)
	give(follower, Subject{Action: Remeasure, Name: orderedName}, false)
	await("both to steer", func() bool { return steers(leader) && steers(follower) })

	give(follower, Subject{Action: Evict, Addr: near}, false)
	await("the eviction", func() bool {
		return !steers(leader) && slices.ContainsFunc(follower.Evictions(), func(e table.Eviction) bool { return e.Reason == table.Operator })
	})
	give(leader, Subject{Action: Evict, Addr: near}, true)
	await("both to steer again", func() bool { return steers(leader) && steers(follower) })
	await("the history", func() bool { return len(follower.History(t.Context(), orderedName, time.Time{}).Changes) > 0 })

	cut.Store(true)
	if receipt := give(follower, Subject{Action: Pause}, false); receipt.Stored || steers(follower) || !steers(leader) {
		t.Fatalf("with no store, the pause gives %+v", receipt)
	}
	follower.Stop()
	follower = startOn(t, world, linked, dir)
	defer follower.Stop()
	if len(follower.Orders()) != 1 {
		t.Fatal("a restart with no store loses the pause")
	}
	cut.Store(false)
	await("the pause to spread", func() bool { return !steers(leader) })

	leader.Stop()
	await("a new leader", func() bool { return follower.Status().Measurer == follower.keeper.shared.Name() })
	newcomer := startOn(t, world, redis, t.TempDir())
	defer newcomer.Stop()
	await("the newcomer's table", func() bool { return newcomer.table.Len() > 0 })
	if steers(follower) || steers(newcomer) {
		t.Fatal("a change of leader loses the pause")
	}
	give(newcomer, Subject{Action: Pause}, true)
	await("the end of the pause", func() bool { return steers(follower) && steers(newcomer) })
}

func TestOrdersAreBounded(t *testing.T) {
	o, addr := newOrders(table.New(), time.Now), netip.MustParseAddr("198.18.0.0")
	var many []Order
	for i := range maxOrders + 2*maxEnded {
		addr = addr.Next()
		many = append(many, Order{Subject: Subject{Action: Evict, Addr: addr}, Time: time.Now(), Lifted: i >= maxOrders})
	}
	o.take(many...)
	if len(o.all) != maxOrders+maxEnded {
		t.Errorf("%d orders are kept", len(o.all))
	}
	if _, err := o.give(Order{Subject: Subject{Action: Pause, Name: orderedName}}); err == nil {
		t.Error("one too many is taken")
	}
	if _, err := o.give(Order{Subject: Subject{Action: Pause}}); err != nil {
		t.Errorf("there must always be room to pause all: %v", err)
	}
}

func TestResumeOutweighsAFastClock(t *testing.T) {
	fast, slow := newOrders(table.New(), func() time.Time { return time.Now().Add(time.Hour) }), newOrders(table.New(), time.Now)
	_, _ = fast.give(Order{Subject: Subject{Action: Pause}})
	_ = slow.merge(fast.text())
	if !slow.restraints.Load().Pauses(orderedName) {
		t.Fatal("the pause did not arrive")
	}
	_, _ = slow.give(Order{Subject: Subject{Action: Pause}, Lifted: true})
	_ = fast.merge(slow.text())
	if fast.restraints.Load().Pauses(orderedName) {
		t.Error("the pause stays")
	}
}
