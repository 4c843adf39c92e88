// Package distance ranks hosts by their network distance from an origin, and
// sends nothing to either. It asks CDNs which replicas they would give to each,
// then to those replicas, until a chain joins the two. The method is that of
// "Fury Route: Leveraging CDNs to Remotely Measure Network Distance", by Flores,
// Wenzel, Chen and Kuzmanovic, to whose sections the comments refer.
package distance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/subnet"
)

const (
	maxHosts  = 10_000
	maxRounds = 100
	maxRate   = 1000
	// maxQueries bounds a run, and with it the graph, even if a provider invents
	// new replicas without end. The most hosts and providers need 160,000.
	maxQueries = 250_000
)

// Config says how to measure.
type Config struct {
	Network dnsclient.Exchanger
	// Resolver must pass client subnets on to the CDNs.
	Resolver dnsclient.Server
	Clock    clock.Clock
	// Providers are host names, one for each CDN. "=voter" follows the name of
	// one that maps too coarsely for chains, and "=loose" that of one whose
	// replicas are further away than its scopes say.
	Providers []string
	Rate      float64 // queries a second
	Rounds    int     // replicas that a chain may choose, in each direction

	// Cache is the file that keeps the response graph between runs, if any.
	Cache    string
	CacheAge time.Duration // after which an answer in it is dropped

	// Admits says whether an address may be a host or a replica. Nil admits all.
	Admits func(netip.Addr) bool
	// Progress, if set, is told how many hosts are done.
	Progress func(done, total int)
	// Warn, if set, is told of what does not spoil the result.
	Warn func(error)
}

// check also fills in the functions that are nil.
func (c *Config) check() error {
	switch {
	case !(c.Rate >= 0.1 && c.Rate <= maxRate):
		return fmt.Errorf("the rate is %v: want 0.1 to %d queries a second", c.Rate, maxRate)
	case c.Rounds < 1 || c.Rounds > maxRounds:
		return fmt.Errorf("the number of rounds is %d: want 1 to %d", c.Rounds, maxRounds)
	case c.Cache != "" && c.CacheAge <= 0:
		return fmt.Errorf("the cache's age is %v: want a time such as 12h", c.CacheAge)
	}
	if c.Admits == nil {
		c.Admits = func(netip.Addr) bool { return true }
	}
	if c.Progress == nil {
		c.Progress = func(int, int) {}
	}
	if c.Warn == nil {
		c.Warn = func(error) {}
	}
	return nil
}

// survey is one run of Rank.
type survey struct {
	Config
	providers []*provider
	graph     *responses
	pacer     *clock.Pacer
	// learned holds the answers that did not come from the cache.
	learned []entry
	queries int
	missed  int // answers that were wanted and not had
}

// Rank builds a chain from origin to each host, all on one response graph. Each
// is an address or a name. If ctx ends, Rank returns what it has so far.
func Rank(ctx context.Context, config Config, origin string, hosts []string) (*Result, error) {
	providers, err := parseProviders(config.Providers)
	err = cmp.Or(err, config.check())
	if err != nil {
		return nil, err
	}
	origin, err = parseHost(origin)
	if err != nil {
		return nil, fmt.Errorf("the origin: %w", err)
	}
	hosts, err = parseHosts(hosts)
	if err != nil {
		return nil, err
	}
	s := &survey{Config: config, providers: providers, graph: newResponses(providers, config.Admits), pacer: clock.NewPacer(config.Clock, config.Rate)}
	cached, err := s.recall()
	if err != nil {
		return nil, err
	}
	result := &Result{Origin: origin, Resolver: s.Resolver.String(), Hosts: []Host{}, CachedAnswers: cached}
	if err := s.rank(ctx, result, hosts); err != nil && ctx.Err() == nil {
		return nil, fmt.Errorf("the origin %s: %w", origin, err)
	}
	if err := s.remember(); err != nil {
		s.Warn(fmt.Errorf("the cache was not saved: %w", err))
	}
	s.sumUp(result)
	return result, nil
}

// rank fails only for the origin.
func (s *survey) rank(ctx context.Context, result *Result, hosts []string) (err error) {
	s.Progress(0, len(hosts))
	result.OriginAddress, err = s.locate(ctx, result.Origin, netip.Prefix{})
	if err != nil {
		return err
	}
	origin := s.graph.node(subnet.Of(result.OriginAddress))
	if err := s.anchor(ctx, origin); err != nil {
		return err
	}
	// The first host bears the origin's queries, as the paper's chains do.
	counted := 0
	for _, name := range hosts {
		host := Host{Host: name, Chain: []Hop{}}
		if err := s.join(ctx, origin, &host); err != nil {
			host.Error = err.Error()
		}
		if ctx.Err() != nil {
			break
		}
		host.Queries, counted = s.queries-counted, s.queries
		result.Hosts = append(result.Hosts, host)
		s.Progress(len(result.Hosts), len(hosts))
	}
	s.measure(origin, result.Hosts)
	return nil
}

// join grows the graph until it links origin and host, from either end (section 4).
func (s *survey) join(ctx context.Context, origin *node, host *Host) (err error) {
	if s.queries >= maxQueries {
		return fmt.Errorf("not measured: the run has sent its %d queries", maxQueries)
	}
	host.Address, err = s.locate(ctx, host.Host, origin.subnet)
	if err != nil {
		return err
	}
	end := s.graph.node(subnet.Of(host.Address))
	if err := s.anchor(ctx, end); err != nil {
		return err
	}
	missed := s.missed
	for _, way := range [][2]*node{{origin, end}, {end, origin}} {
		w := &walk{survey: s, from: way[0], to: way[1]}
		done := w.run(ctx)
		host.Rounds += w.rounds
		host.Backtracks += w.backtracks
		if done {
			return nil
		}
	}
	if s.missed > missed {
		return fmt.Errorf("no chain was found, with %d answers missing", s.missed-missed)
	}
	return errors.New("no chain was found in either direction")
}
