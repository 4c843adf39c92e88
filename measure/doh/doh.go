// Package doh measures what encrypting DNS costs from here. It follows Chhabra,
// Murley, Kumar, Bailey and Wang, "Measuring DNS-over-HTTPS Performance Around
// the World" (IMC 2021), and adds DNS over TLS and over QUIC.
package doh

import (
	"context"
	"errors"
	"fmt"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
)

// The bounds of a run.
const (
	maxRounds  = 1000
	minQueries = 2 // a first one, and one that reuses the connection
	maxQueries = 1000
	maxSamples = 100_000 // rounds times queries, which is what one resolver is sent
	// A slower pace would leave connections idle for long enough to be closed.
	minRate, maxRate = 0.5, 100.0
)

// Config describes a run.
type Config struct {
	Network dnsclient.Dialer
	Clock   clock.Clock
	// Baseline is the plain resolver in use today. It also finds the addresses
	// of the others.
	Baseline dnsclient.Labelled
	// Resolvers are compared with it. Those that share a label are one provider.
	Resolvers []dnsclient.Labelled
	// Zone has a new name made under it for each query. Empty means that one
	// cached name is asked throughout.
	Zone    string
	Rounds  int     // connections to each resolver
	Queries int     // on each connection
	Rate    float64 // queries a second, to all resolvers together
	// Progress and Warn may be nil.
	Progress func(stage string, done, total int)
	Warn     func(error)
}

func (c *Config) check() (err error) {
	switch {
	case c.Rounds < 1 || c.Rounds > maxRounds:
		return fmt.Errorf("rounds must be from 1 to %d, not %d", maxRounds, c.Rounds)
	case c.Queries < minQueries || c.Queries > maxQueries:
		return fmt.Errorf("queries must be from %d to %d, not %d", minQueries, maxQueries, c.Queries)
	case c.Rounds*c.Queries > maxSamples:
		return fmt.Errorf("%d rounds of %d queries are more than the %d that one resolver may be sent", c.Rounds, c.Queries, maxSamples)
	case !(c.Rate >= minRate && c.Rate <= maxRate):
		return fmt.Errorf("rate must be from %g to %g queries a second, not %g", minRate, maxRate, c.Rate)
	case c.Baseline.Transport != dnsclient.UDP:
		return fmt.Errorf("the baseline must be a plain resolver, not %v", c.Baseline.Server)
	}
	if c.Progress == nil {
		c.Progress = func(string, int, int) {}
	}
	if c.Warn == nil {
		c.Warn = func(error) {}
	}
	if c.Zone != "" {
		c.Zone, err = parseZone(c.Zone)
	}
	return err
}

// run is one measurement. It sends one query at a time, so that none waits
// behind another.
type run struct {
	Config
	pacer *clock.Pacer
}

// Run measures every resolver. If ctx ends, it returns what it has so far.
func Run(ctx context.Context, config Config) (*Result, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	r := &run{config, clock.NewPacer(config.Clock, config.Rate)}
	targets, err := newTargets(append([]dnsclient.Labelled{r.Baseline}, r.Resolvers...))
	if err != nil {
		return nil, err
	}

	var live []*target
	for i, t := range targets {
		r.Progress("warming up", i, len(targets))
		if err := r.warmUp(ctx, t); ctx.Err() != nil {
			return r.result(targets), nil
		} else if err != nil {
			t.fail(err)
			r.Warn(fmt.Errorf("%s is left out: %w", t.title(), err))
		} else {
			live = append(live, t)
		}
	}
	if len(live) == 0 {
		return nil, errors.New("no resolver could be measured")
	}

	// Resolvers take turns, so that a busy minute falls on all of them.
	turns := r.Rounds * len(live)
	for turn := 0; turn < turns && ctx.Err() == nil; turn++ {
		r.Progress("measuring", turn, turns)
		t := live[turn%len(live)]
		if err := r.measure(ctx, t); err != nil && ctx.Err() == nil {
			t.fail(err)
		}
	}
	return r.result(targets), nil
}
