package pools

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
)

// DefaultProbes gives each member of a pool of eight some 600 pairs.
const DefaultProbes = 5000

const (
	minRate, maxRate = 0.1, 50.0
	maxInFlight      = 512
	// maxMisses in a row give a resolver up.
	maxMisses = 50
)

// Prober has resolvers resolve the names of probes.
type Prober struct {
	Zone      string
	Resolvers []dnsclient.Labelled
	Probes    int     // to each resolver
	Rate      float64 // probes a second to each
	// ID must differ from that of any earlier run, whose names may be cached.
	ID      uint64
	Network dnsclient.Exchanger
	Clock   clock.Clock
	// Serial sends one probe at a time, as a simulated clock needs.
	Serial bool
	// Progress, if set, is told of each round of probes.
	Progress func(done, total int)
}

// Check finds what is wrong with the settings, and sends nothing.
func (p Prober) Check() error {
	switch {
	case !within(len(p.Resolvers), maxResolvers):
		return fmt.Errorf("there must be from 1 to %d resolvers", maxResolvers)
	case !within(p.Probes, maxProbes):
		return fmt.Errorf("the number of probes must be from 1 to %d", maxProbes)
	case !(p.Rate >= minRate && p.Rate <= maxRate):
		return fmt.Errorf("the rate must be from %g to %g probes a second", minRate, maxRate)
	}
	_, err := parseZone(p.Zone)
	return err
}

// Run probes until it is done or ctx ends, and logs how each resolver fared. No
// probe is sent twice. It is an error if no resolver answered any.
func (p Prober) Run(ctx context.Context, log *Log) error {
	if err := p.Check(); err != nil {
		return err
	}
	p.Zone, _ = parseZone(p.Zone)
	tallies := make([]*tally, len(p.Resolvers))
	for i, r := range p.Resolvers {
		tallies[i] = &tally{target: target{Run: runID(p.ID), Number: i + 1, Name: clip(r.Label), Address: clip(r.String())}}
		log.record(entry{Target: &tallies[i].target})
	}
	p.rounds(ctx, tallies)
	answered := 0
	for _, t := range tallies {
		if t.Answered == 0 && t.last != nil {
			t.Error = clip(t.last.Error())
		}
		answered += t.Answered
		log.record(entry{Target: &t.target})
	}
	if answered == 0 && ctx.Err() == nil {
		return fmt.Errorf("no resolver could resolve a probe (%s: %s); check that %s is delegated to the server, and that its port 53 can be reached",
			tallies[0].Name, tallies[0].Error, p.Zone)
	}
	// A repeat of the last probes must have its time to show.
	_ = p.Clock.Sleep(ctx, window)
	return nil
}

// rounds spreads each round over its period, with one slot for each resolver.
func (p Prober) rounds(ctx context.Context, tallies []*tally) {
	var flights errgroup.Group
	flights.SetLimit(maxInFlight)
	defer func() { _ = flights.Wait() }()
	pacer := clock.NewPacer(p.Clock, p.Rate*float64(len(tallies)))
	for serial := 1; serial <= p.Probes && slices.ContainsFunc(tallies, (*tally).alive); serial++ {
		if p.Progress != nil {
			p.Progress(serial-1, p.Probes)
		}
		for i, t := range tallies {
			if pacer.Wait(ctx) != nil {
				return
			}
			if !t.alive() {
				continue
			}
			send := func() error {
				if err := p.ask(ctx, p.Resolvers[i].Server, probeName{1, runID(p.ID), i + 1, serial}); ctx.Err() == nil {
					t.count(err)
				}
				return nil
			}
			if p.Serial {
				_ = send()
			} else {
				flights.Go(send)
			}
		}
	}
}

func (p Prober) ask(ctx context.Context, server dnsclient.Server, name probeName) error {
	if !server.Addr.Addr().IsValid() {
		return errors.New("its address is not known")
	}
	ctx, cancel := context.WithTimeout(ctx, dnsclient.StubWait)
	defer cancel()
	reply, err := p.Network.Exchange(ctx, server, dnsclient.NewQuery(name.in(p.Zone), dns.TypeA))
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("no reply in %v", dnsclient.StubWait)
	case err != nil:
		return err
	case reply.Rcode != dns.RcodeSuccess:
		return fmt.Errorf("the reply was %s", dnsclient.Rcode(reply))
	}
	// Some resolvers flatten the alias away, and some strip the address.
	for _, rr := range reply.Answer {
		alias, isAlias := rr.(*dns.CNAME)
		address, isAddress := rr.(*dns.A)
		if isAlias && strings.EqualFold(alias.Target, name.atStep(2).in(p.Zone)) || isAddress && address.A.Equal(probeAddress) {
			return nil
		}
	}
	return errors.New("the answer did not come from our server")
}

// tally counts the probes of one resolver as they end.
type tally struct {
	mu sync.Mutex
	target
	misses int // in a row
	last   error
}

func (t *tally) alive() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.Error == ""
}

func (t *tally) count(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.Sent++
	if err == nil {
		t.Answered, t.misses = t.Answered+1, 0
		return
	}
	t.misses, t.last = t.misses+1, err
	if t.misses == maxMisses {
		t.Error = clip(fmt.Sprintf("given up after %d failures in a row: %v", maxMisses, err))
	}
}

func clip(text string) string { return fmt.Sprintf("%.*s", maxText, text) }
