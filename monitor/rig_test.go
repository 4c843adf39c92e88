package monitor

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

const (
	site    = "www.example.com"
	rtt     = 10 * time.Millisecond
	timeout = 2 * time.Second
)

// edge is the address that the tests are about.
var edge = host(0)

// host returns an endpoint in a /24 of its own.
func host(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{128, 66, byte(n), 1}), 443)
}

// sent is one probe.
type sent struct {
	method table.Method
	to     netip.Addr
}

// rig is a Monitor with its table, and the network that it probes.
type rig struct {
	*Monitor
	t     *testing.T
	table *table.Table
	stop  func() // ends the monitor's context

	mu      sync.Mutex
	fate    func(sent) error
	latency time.Duration
	counts  map[sent]int
	inUse   []Target
	onNow   func()
}

// simulate runs a test in simulated time. The edge is proven for the site.
func simulate(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, table: table.New(), latency: rtt, counts: map[sent]int{}, fate: func(sent) error { return nil }}
		const rate = 500
		r.Monitor = New(Config{
			Table: r.table, Interval: 10 * time.Minute, Rate: rate, Now: r.now, InUse: r.targets,
			Prober: probe.New(probe.Config{Network: r, Rate: rate, Admits: netip.Addr.IsValid, ScoreLife: time.Hour, Now: time.Now}),
		})
		r.prove(site, edge)
		test(r)
	})
}

func (r *rig) start() {
	ctx, cancel := context.WithCancel(r.t.Context())
	r.stop = cancel
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.t.Cleanup(running.Wait)
}

func (r *rig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) prove(name string, endpoint netip.AddrPort) {
	r.table.Upsert(table.Key{Name: name}, func(record *table.Record) bool {
		now := time.Now()
		record.Status = table.Ready
		record.Add("resolver", table.Answer{Addrs: []netip.Addr{endpoint.Addr()}, Target: name}, now)
		c := record.Candidate(endpoint.Addr())
		c.Score = table.Score{Method: table.ICMP, RTT: rtt}
		c.Proof = table.Proof{State: table.Proven, At: now, Until: now.Add(2 * time.Hour)}
		return true
	})
}

// addWitnesses proves addresses in so many other networks, for names of their own.
func (r *rig) addWitnesses(n int) {
	for i := range n {
		r.prove(fmt.Sprintf("www.example%d.com", i), host(1+i))
	}
}

func (r *rig) edit(name string, change func(*table.Record)) {
	r.table.Update(table.Key{Name: name}, func(record *table.Record) bool {
		change(record)
		return true
	})
}

// use says that clients are being sent to these. As spares, they get only the checks.
func (r *rig) use(endpoints ...netip.AddrPort) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, endpoint := range endpoints {
		r.inUse = append(r.inUse, Target{Addr: endpoint, Name: site, Pings: true, Role: Spare})
	}
}

func (r *rig) targets() []Target {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.inUse
}

// now runs onNow once, which lets a test act in the middle of a sweep.
func (r *rig) now() time.Time {
	r.mu.Lock()
	act := r.onNow
	r.onNow = nil
	r.mu.Unlock()
	if act != nil {
		act()
	}
	return time.Now()
}

// setFate decides the outcome of each probe from now on.
func (r *rig) setFate(fate func(sent) error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fate = fate
}

// fail makes the probes of these kinds fail: those to one address, or with the zero one all.
func (r *rig) fail(endpoint netip.AddrPort, err error, methods ...table.Method) {
	r.setFate(func(s sent) error {
		for _, method := range methods {
			if s.method == method && (s.to == endpoint.Addr() || !endpoint.IsValid()) {
				return err
			}
		}
		return nil
	})
}

func (r *rig) kill(endpoint netip.AddrPort) { r.fail(endpoint, probe.ErrSilent, table.ICMP, table.TCP) }

func (r *rig) mend() { r.fail(edge, nil) }

func (r *rig) count(method table.Method, endpoint netip.AddrPort) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.counts[sent{method, endpoint.Addr()}]
}

func (r *rig) send(ctx context.Context, s sent) (time.Duration, error) {
	r.mu.Lock()
	r.counts[s]++
	err, took := r.fate(s), r.latency
	r.mu.Unlock()
	if errors.Is(err, probe.ErrSilent) {
		took = timeout
	}
	select {
	case <-time.After(took):
		return took, err
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

func (r *rig) Ping(ctx context.Context, addr netip.Addr, _ int, _ time.Duration) ([]time.Duration, error) {
	took, err := r.send(ctx, sent{table.ICMP, addr})
	if err != nil {
		return nil, err
	}
	return []time.Duration{took}, nil
}

func (r *rig) Connect(ctx context.Context, addr netip.AddrPort) (time.Duration, error) {
	return r.send(ctx, sent{table.TCP, addr.Addr()})
}

func (r *rig) Head(context.Context, probe.Request) (probe.Reply, error) {
	r.t.Error("the monitor sends a request")
	return probe.Reply{}, probe.ErrUnsent
}

// standing is what clients would make of the edge.
type standing string

const (
	served   standing = "served"
	withheld standing = "withheld"
	evicted  standing = "evicted"
)

func (r *rig) expect(name string, want standing) {
	r.t.Helper()
	got := served
	if r.table.Get(table.Key{Name: name}).Candidate(edge.Addr()).Proof.State != table.Proven {
		got = evicted
	} else if r.table.Withholds(edge) {
		got = withheld
	}
	if got != want {
		r.t.Errorf("at %s the edge is %s for %s, want %s", time.Now().Format("04:05.0"), got, name, want)
	}
}

func (r *rig) expectFaults(want Faults) {
	r.t.Helper()
	if got := r.Faults(table.IPv4); got != want {
		r.t.Errorf("at %s the faults are %+v, want %+v", time.Now().Format("04:05.0"), got, want)
	}
}

func (r *rig) expectCount(method table.Method, endpoint netip.AddrPort, want int) {
	r.t.Helper()
	if got := r.count(method, endpoint); got != want {
		r.t.Errorf("%s got %d probes by %s, want %d", endpoint, got, method, want)
	}
}
