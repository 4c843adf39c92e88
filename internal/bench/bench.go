// Package bench compares resolvers by what their clients get: the time of the
// query, the RTT of the first address, and whether that address serves the site.
// docs/operate/bench.md describes the method.
package bench

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
)

const (
	// DefaultRate is the usual value of Config.Rate.
	DefaultRate = 20
	// inFlight bounds the names under way, and with them the open sockets.
	inFlight = 64
	// namesPerQuery turns the rate of queries into that of names. A name takes two
	// queries, and the slack keeps its second from waiting until the TTL is out.
	namesPerQuery = 0.45
)

// Config describes a comparison.
type Config struct {
	Names     []string // in lower case, with no final dot
	Resolvers []dnsclient.Labelled
	IPv6      bool    // ask for AAAA in place of A
	Rate      float64 // queries a second to each resolver
	Seed      uint64  // decides the order in which the resolvers are asked

	DNS    dnsclient.Exchanger
	Probes probe.Network
	Admits func(netip.Addr) bool // no probe goes to any other address
	Clock  clock.Clock
	// Simulated takes one name at a time, as a simulated clock needs, and marks
	// the result.
	Simulated bool
	Progress  func(done, total int) // may be nil
}

// A pass is the first or the second query for a name.
type pass int

const (
	cold pass = iota
	warm
)

var passes = [...]pass{cold, warm}

func (p pass) String() string { return [...]string{"cold", "warm"}[p] }

// An answer is what came of one query.
type answer struct {
	took    time.Duration
	addr    netip.Addr // the first, if there is one
	path    path
	verdict verdict
	lack    lack // why it cannot be compared; empty if it can
}

// A trial is one name, with the answers of each resolver.
type trial struct {
	name    string
	answers [][len(passes)]answer
}

type run struct {
	Config
	resolvers []*resolver
	meter     *meter
}

// Run compares the resolvers. When ctx ends it returns the names that it has finished.
func Run(ctx context.Context, cfg Config) *Result {
	r := &run{Config: cfg, meter: newMeter(cfg)}
	for _, labelled := range cfg.Resolvers {
		r.resolvers = append(r.resolvers, &resolver{Labelled: labelled, pace: clock.NewPacer(cfg.Clock, cfg.Rate)})
	}
	trials, starts := make([]*trial, len(cfg.Names)), clock.NewPacer(cfg.Clock, cfg.Rate*namesPerQuery)
	var jobs errgroup.Group
	jobs.SetLimit(inFlight)
	var mu sync.Mutex
	done := 0
	for i, name := range cfg.Names {
		if starts.Wait(ctx) != nil {
			break
		}
		job := func() error {
			t := r.try(ctx, name, rand.New(rand.NewPCG(cfg.Seed, uint64(i))))
			mu.Lock()
			defer mu.Unlock()
			if ctx.Err() == nil {
				trials[i] = t
				done++
				if cfg.Progress != nil {
					cfg.Progress(done, len(trials))
				}
			}
			return nil
		}
		jobs.Go(job)
		if cfg.Simulated {
			_ = jobs.Wait()
		}
	}
	_ = jobs.Wait() // no job fails
	return r.summarise(slices.DeleteFunc(trials, func(t *trial) bool { return t == nil }))
}

// try asks in a new order each time, because resolvers may share an upstream
// cache, which the first to ask fills for the rest.
func (r *run) try(ctx context.Context, name string, dice *rand.Rand) *trial {
	t := &trial{name: name, answers: make([][len(passes)]answer, len(r.resolvers))}
	for _, p := range passes {
		for _, i := range dice.Perm(len(r.resolvers)) {
			if first := t.answers[i][cold]; first.lack != "" {
				t.answers[i][p].lack = first.lack
			} else {
				t.answers[i][p] = r.ask(ctx, r.resolvers[i], name)
			}
		}
	}
	var addressed []*answer
	for i := range t.answers {
		for _, p := range passes {
			if a := &t.answers[i][p]; a.addr.IsValid() {
				a.path, a.lack = r.meter.path(ctx, a.addr)
				addressed = append(addressed, a)
			}
		}
	}
	r.meter.judge(ctx, name, addressed)
	return t
}
