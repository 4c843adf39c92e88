package worker

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/activedns/activedns/table"
)

const (
	// walkers bounds the walks under way, each of which has one query in flight at most.
	walkers = 16
	// maxWalks bounds the records that wait for a walk, and each memory of past
	// ones. It holds both families of the default number of names.
	maxWalks = 1 << 18
	// walkRest spaces the walks of a record that is measured again and again.
	walkRest = time.Hour
	// untailoredLife is how long a target that answers all networks alike is let be.
	untailoredLife = 7 * 24 * time.Hour
)

// Discovery makes a Worker also ask a name's authoritative servers on behalf of
// nearby networks (RFC 7871). Every field but Networks is needed.
type Discovery struct {
	// Networks are ours, as the internet sees them.
	Networks []netip.Prefix
	// Sender returns the address that a query to a server leaves from, or the zero
	// Addr. If it is public, its network is ours in a family that Networks lacks.
	Sender func(server netip.Addr) netip.Addr
	// Public reports whether the network of an address may be named to a stranger.
	Public func(netip.Addr) bool
	// Client reports whether an address lies in the networks of our clients.
	Client func(netip.Addr) bool
	// MayLeave reports whether a CNAME target may be sent out of our network.
	MayLeave func(name string) bool
	// Cycle is how often each record is measured.
	Cycle time.Duration
}

// Discovered counts the work of Discovery.
type Discovered struct {
	// Queries, by their replies: one that holds for some networks only, one that
	// holds for all, and none that could be used.
	Tailored, Untailored, Failed uint64
	// Finds counts the replies that held an address which was news.
	Finds uint64
	// Waiting counts the records whose walk is queued or under way.
	Waiting int
}

// Discovered is zero for a Worker with no Discovery.
func (w *Worker) Discovered() Discovered {
	s := w.scout
	if s == nil {
		return Discovered{}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return Discovered{s.tailored.Load(), s.untailored.Load(), s.failed.Load(), s.finds.Load(), len(s.waiting)}
}

// scout runs the walks beside the jobs, so that a slow name server holds up no
// answer. Its finds go the way of a slow resolver's late answers.
type scout struct {
	*Discovery
	*nameServers
	nearby  [2]nearby // by family
	backlog chan table.Key

	mu      sync.Mutex
	waiting map[table.Key]bool

	walked *otter.Cache[table.Key, time.Time]
	alike  *otter.Cache[table.Key, time.Time] // when a target was seen to answer all networks alike

	tailored, untailored, failed, finds atomic.Uint64
}

func newScout(servers *nameServers) *scout {
	return &scout{
		Discovery: servers.cfg.Discovery, nameServers: servers,
		backlog: make(chan table.Key, maxWalks), waiting: map[table.Key]bool{},
		walked: otter.Must(&otter.Options[table.Key, time.Time]{MaximumSize: maxWalks}),
		alike:  otter.Must(&otter.Options[table.Key, time.Time]{MaximumSize: maxWalks}),
	}
}

// discover learns from a measured record which networks are near, and queues its
// walk whenever the resolvers were asked.
func (j *job) discover(context.Context) (bool, error) {
	if s := j.scout; s != nil {
		for _, c := range s.replicas(j.record) {
			s.nearby[j.key.Family].note(c.Addr, c.Score.RTT, j.cfg.Now(), j.cfg.ProofLife)
		}
		if j.asked && s.due(j.record) {
			s.queue(j.key)
		}
	}
	return true, nil
}

// replicas returns the candidates that may stand for a place, best first.
func (s *scout) replicas(r *table.Record) []table.Candidate {
	var replicas []table.Candidate
	for _, c := range r.Candidates {
		if c.Score.Reached() && c.Proof.State != table.Failed && c.Proof.State != table.Down && s.mayName(c.Addr) {
			replicas = append(replicas, c)
		}
	}
	return replicas
}

func (s *scout) mayName(replica netip.Addr) bool {
	return s.Public(replica) && s.cfg.Policy.Admits(replica) && !s.Client(replica)
}

// walkable leaves out signed sets, since a walk asks for no signatures.
func (s *scout) walkable(r *table.Record) bool {
	return r.Status == table.Ready && !r.Owner.Signed && s.cfg.MayAsk() && s.MayLeave(r.Owner.Target)
}

func (s *scout) due(r *table.Record) bool {
	now := s.cfg.Now()
	// What was learnt before the site moved does not count once its embargo is over.
	holds := func(memory *otter.Cache[table.Key, time.Time], key table.Key, life time.Duration) bool {
		at, known := memory.GetIfPresent(key)
		return known && now.Sub(at).Abs() < life && (!at.Before(r.Embargo) || now.Before(r.Embargo))
	}
	return s.walkable(r) && !holds(s.walked, r.Key, min(walkRest, s.Cycle/2)) && !holds(s.alike, targetOf(r), untailoredLife)
}

func targetOf(r *table.Record) table.Key { return table.Key{Name: r.Owner.Target, Family: r.Family} }

func (s *scout) queue(key table.Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.waiting[key] && len(s.waiting) < maxWalks {
		s.waiting[key] = true
		s.backlog <- key
	}
}

// run walks until ctx ends, and then forgets what waits: another server may be
// the one that measures from now on.
func (s *scout) run(ctx context.Context) {
	var running sync.WaitGroup
	for range walkers {
		running.Go(func() {
			for ctx.Err() == nil {
				select {
				case key := <-s.backlog:
					s.visit(ctx, key)
				case <-ctx.Done():
				}
			}
		})
	}
	running.Wait()

	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.backlog) > 0 {
		<-s.backlog
	}
	clear(s.waiting)
}

func (s *scout) visit(ctx context.Context, key table.Key) {
	// The record may have changed while it waited.
	record := s.cfg.Table.Get(key)
	if record != nil && s.due(record) {
		s.walked.Set(key, s.cfg.Now())
		if s.walk(ctx, record) {
			s.cfg.OnLate(key)
		}
	}

	s.mu.Lock()
	delete(s.waiting, key)
	s.mu.Unlock()
	// A walk that the site's move overtook has found nothing that counts.
	if after := s.cfg.Table.Get(key); record != nil && after != nil && after.Asked.After(record.Asked) {
		s.queue(key)
	}
}
