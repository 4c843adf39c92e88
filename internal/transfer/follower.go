package transfer

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
)

// Follower keeps one consumer's copy of a zone current.
type Follower struct {
	config   Config
	consumer Consumer
	notified chan struct{} // holds one NOTIFY, which stands for all since the last check began

	mu    sync.Mutex // guards state
	state State
}

// New returns a follower that sends nothing until it is run.
func New(config Config, consumer Consumer) *Follower {
	config.Zone, config.Limits = dns.CanonicalName(config.Zone), config.Limits.orDefaults()
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Dial == nil {
		config.Dial = new(dnsclient.Client).DialTCP
	}
	f := &Follower{config: config, consumer: consumer, notified: make(chan struct{}, 1)}
	f.state.SOA, f.state.Confirmed = config.SOA, config.Confirmed
	if now := config.Now(); config.Confirmed.After(now) {
		f.state.Confirmed = now // the clock has been set back
	}
	return f
}

// State may be called by any goroutine, and by the consumer.
func (f *Follower) State() State {
	f.mu.Lock()
	s := f.state
	f.mu.Unlock()
	if s.SOA != nil {
		s.Expires = s.Confirmed.Add(expire(s.SOA))
		s.Expired = !f.config.Now().Before(s.Expires)
	}
	return s
}

func (f *Follower) update(change func(*State)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(&f.state)
}

// Run follows the zone until ctx ends. Once it has returned, the consumer is not called.
func (f *Follower) Run(ctx context.Context) {
	defer enlist(f)()
	for failures := 0; ctx.Err() == nil; {
		err := f.check(ctx)
		if ctx.Err() != nil {
			return
		}
		gap := minGap
		if err == nil {
			failures = 0
		} else {
			failures, gap = failures+1, minTimer
		}
		f.update(func(s *State) { s.Err, s.Failures = err, s.Failures+uint64(min(failures, 1)) })
		state := f.State()
		if f.config.Changed != nil {
			f.config.Changed(state)
		}
		due := time.After(state.pause(f.config.Now(), failures))
		_ = clock.Sleep(ctx, gap) // the end of ctx is seen below
		select {
		case <-due:
		case <-f.notified:
		case <-ctx.Done():
		}
	}
}

// offer is what a primary said when it was asked for the SOA.
type offer struct {
	primary netip.AddrPort
	soa     *dns.SOA
	err     error
}

// check asks all primaries at once, so that a dead one holds up nothing and a stale
// one hides nothing.
func (f *Follower) check(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	offers := make(chan offer, len(f.config.Primaries))
	for _, primary := range f.config.Primaries {
		go func() {
			soa, err := f.askSOA(ctx, primary)
			offers <- offer{primary, soa, err}
		}()
	}
	var out outcome
	var notified chan struct{} // only the stragglers give way to a NOTIFY
	for range f.config.Primaries {
		select {
		case o := <-offers:
			out.add(o, f.take(ctx, o))
		case <-notified:
			f.wake()
			return out.err(f.State())
		}
		if out.confirmed {
			notified = f.notified
		}
	}
	return out.err(f.State())
}

// outcome sums up a check.
type outcome struct {
	confirmed bool
	failed    []offer
}

func (out *outcome) add(o offer, err error) {
	o.err = err
	if err == nil {
		out.confirmed = true
	} else {
		out.failed = append(out.failed, o)
	}
}

func (out *outcome) err(s State) error {
	var causes []string
	for _, o := range out.failed {
		if !out.confirmed || o.soa != nil && newer(o.soa.Serial, s.SOA.Serial) {
			causes = append(causes, fmt.Sprintf("%s: %v", dnsclient.Server{Addr: o.primary}, o.err))
		}
	}
	if out.confirmed && len(causes) == 0 {
		return nil
	}
	return errors.New(strings.Join(causes, "; "))
}

// take brings the copy up to what a primary offers.
func (f *Follower) take(ctx context.Context, o offer) error {
	// A primary may refuse us queries and still allow transfers.
	if o.err != nil && !errors.Is(o.err, errRefused) {
		return o.err
	}
	held := f.State()
	switch {
	case held.SOA != nil && o.soa != nil && o.soa.Serial == held.SOA.Serial:
		return f.confirm(o.soa)
	case held.SOA == nil || held.Expired: // any serial will do, so one that was set back is taken in the end
		return f.transfer(ctx, o.primary, nil)
	case o.soa != nil && !newer(o.soa.Serial, held.SOA.Serial):
		return f.confirm(o.soa)
	}
	err := f.transfer(ctx, o.primary, held.SOA)
	if errors.As(err, new(differenceError)) && ctx.Err() == nil {
		return f.transfer(ctx, o.primary, nil)
	}
	return err
}

// confirm is for a primary that has nothing newer.
func (f *Follower) confirm(theirs *dns.SOA) error {
	if ours := f.State().SOA.Serial; theirs.Serial != ours {
		return fmt.Errorf("its serial %d is behind ours, %d", theirs.Serial, ours)
	}
	f.update(func(s *State) { s.Confirmed = f.config.Now() })
	return nil
}

func (f *Follower) wake() {
	select {
	case f.notified <- struct{}{}:
	default:
	}
}
