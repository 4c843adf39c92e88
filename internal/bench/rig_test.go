package bench

import (
	"context"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet"
)

const ms = time.Millisecond

// A rig is a comparison in a world that takes simulated time.
type rig struct {
	*simnet.World
	cfg Config
}

func timed() (*clock.Simulated, simnet.Options) {
	now := clock.NewSimulated(time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC))
	return now, simnet.Options{Now: now.Now, Sleep: now.Sleep, MissDelay: true}
}

// newRig compares public resolvers, which it calls by their numbers.
func newRig(resolvers ...int) *rig {
	now, options := timed()
	return rigIn(simnet.New(options), now, resolvers...)
}

func rigIn(w *simnet.World, now clock.Clock, resolvers ...int) *rig {
	r := &rig{World: w, cfg: Config{Rate: DefaultRate, DNS: w, Probes: w, Clock: now, Simulated: true}}
	r.cfg.Admits = func(addr netip.Addr) bool {
		return slices.ContainsFunc(simnet.Ranges(), func(p netip.Prefix) bool { return p.Contains(addr) })
	}
	for _, i := range resolvers {
		r.cfg.Resolvers = append(r.cfg.Resolvers, dnsclient.Labelled{Label: strconv.Itoa(i), Server: w.Resolvers()[i]})
	}
	return r
}

// site publishes one more name, at a host of its own.
func (r *rig) site(host simnet.Host) (string, netip.Addr) {
	name, addr := "www.site"+strconv.Itoa(len(r.Names()))+".com", r.AddHost(host)
	r.Publish(simnet.Site{Name: name, Addrs: []netip.Addr{addr}})
	return name, addr
}

func (r *rig) sites(n int) {
	for i := range n {
		r.site(simnet.Host{RTT: time.Duration(10+i) * ms})
	}
}

func (r *rig) tell(name string, addr netip.Addr, resolvers ...int) {
	r.Tell(name, simnet.Answer{Addrs: []netip.Addr{addr}}, resolvers...)
}

func (r *rig) run(ctx context.Context) *Result {
	r.cfg.Names = r.Names()
	return Run(ctx, r.cfg)
}

type exchanger func(context.Context, dnsclient.Server, *dns.Msg) (*dns.Msg, error)

func (f exchanger) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	return f(ctx, server, query)
}
