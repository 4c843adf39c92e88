// Package cdn finds which resolver maps this network best onto each CDN, by the
// method of Kernan, Li, Al-Dalky and Rabinovich, "Public DNS Resolvers Meet
// Content Delivery Networks".
//
// A run sorts names into CDNs, drops the resolvers and the address families
// that do not work here, times what is left, and compares the times.
package cdn

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
)

// maxWorkers bounds the open sockets.
const maxWorkers = 32

// Resolver is one resolution service.
type Resolver struct {
	Label string
	// Servers holds its addresses, of which one for each family is used.
	Servers []dnsclient.Server
}

// Config describes a run. Only Suffixes and Simulated may be left out.
type Config struct {
	// Names are the candidates, the most popular first. They are sent to the
	// first resolver that answers; the others see only the CDNs' names.
	Names     []string
	Resolvers []Resolver
	// Suffixes gives the CDN of each domain, ahead of the built-in table.
	Suffixes map[string]string
	Sites    int     // the most that are measured for one CDN
	Rate     float64 // queries a second to each resolver

	DNS     dnsclient.Exchanger
	Connect func(context.Context, netip.AddrPort) (time.Duration, error)
	Admits  func(netip.Addr) bool // whether an address from an answer may be contacted
	Clock   clock.Clock
	// Simulated marks the result as such, and does one thing at a time, as a
	// simulated clock needs.
	Simulated bool
	Progress  func(stage string, done, total int) // it may be called concurrently
}

// survey is one run under way.
type survey struct {
	Config
	result      *Result
	resolvers   []*resolver // those that are not blocked
	handshakes  *clock.Pacer
	authorities *clock.Pacer
}

// Run measures. If ctx ends first, it returns what it has and no error.
func Run(ctx context.Context, cfg Config) (*Result, error) {
	s := newSurvey(cfg)
	sites, err := s.prepare(ctx)
	if ctx.Err() == nil && err != nil {
		return nil, err
	}
	s.analyse(s.sample(ctx, sites))
	s.result.Partial = ctx.Err() != nil
	if len(s.result.Pairs) == 0 && !s.result.Partial {
		return nil, fmt.Errorf("no site has a result from every resolver; %s", s.result.Failures[0])
	}
	return s.result, nil
}

func newSurvey(cfg Config) *survey {
	s := &survey{
		Config:      cfg,
		result:      newResult(cfg.Clock.Now(), cfg.Simulated),
		handshakes:  clock.NewPacer(cfg.Clock, 2*cfg.Rate),
		authorities: clock.NewPacer(cfg.Clock, cfg.Rate),
	}
	for _, r := range cfg.Resolvers {
		s.resolvers = append(s.resolvers, &resolver{Resolver: r, pacer: clock.NewPacer(cfg.Clock, cfg.Rate)})
	}
	return s
}

// prepare returns the sites to time, in an order in which the CDNs take turns.
func (s *survey) prepare(ctx context.Context) ([]*site, error) {
	sites, err := s.discover(ctx)
	if err != nil {
		return nil, err
	}
	s.greet(ctx, sites)
	if len(s.resolvers) == 0 {
		return nil, errors.New("no resolver answers for the CDNs' names: " + joined(s.result.Blocked))
	}
	sites = s.preferDualStack(ctx, sites)
	s.tryFamilies(ctx, sites)
	if len(s.result.Unmeasured) == len(families) {
		return nil, errors.New("no edge server can be reached: " + joined(s.result.Unmeasured))
	}
	s.learnTTLs(ctx, sites)
	return sites, nil
}

// each calls do with the numbers below n, side by side, until ctx ends.
func (s *survey) each(ctx context.Context, n int, do func(i int)) {
	var group errgroup.Group
	group.SetLimit(maxWorkers)
	if s.Simulated {
		group.SetLimit(1)
	}
	for i := 0; i < n && ctx.Err() == nil; i++ {
		group.Go(func() error {
			do(i)
			return nil
		})
	}
	_ = group.Wait() // none fails
}
