package worker

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/table"
)

const (
	handshakeTime = time.Second
	maxTries      = 3    // of one question at one resolver
	maxBacklog    = 8192 // questions that wait for a slow resolver; more are not asked of it
	// paceMargin keeps us under the rate when the network bunches queries up.
	paceMargin = 1.05
)

var errRefused = errors.New("the resolver refused the query")

// pace is that of one operator, who counts the queries to all of its addresses together.
// They are spaced as they begin, and again as they are written to a connection, since a
// handshake holds several up and lets them go at once.
type pace struct {
	begins, writes *clock.Queue
}

func newOperatorPace(operator string, cfg *Config) *pace {
	if cfg.Commons != nil {
		return &pace{begins: cfg.Commons.Pace(operator, cfg.Rate/paceMargin), writes: cfg.Commons.Pace(operator, cfg.Rate)}
	}
	return &pace{begins: newPace(cfg.Rate / paceMargin), writes: newPace(cfg.Rate)}
}

// source is one public resolver, with its backlog.
type source struct {
	name string
	cfg  *Config
	*pace
	backoff backoff
	backlog chan *question

	mu      sync.Mutex
	written []dnsclient.Server
	servers []dnsclient.Server // with addresses; the first is in use

	asked, answered atomic.Uint64
	unanswered      atomic.Uint64 // in a row
}

type question struct {
	key    table.Key
	signed bool // the owner's set is, so only others with signatures count
	tries  int
}

func newSource(resolver Resolver, pace *pace, cfg *Config) *source {
	gap := time.Duration(paceMargin * float64(time.Second) / cfg.Rate)
	return &source{
		name:    resolver.servers[0].String(),
		cfg:     cfg,
		backoff: backoff{base: gap},
		backlog: make(chan *question, maxBacklog),
		pace:    pace,
		written: resolver.servers,
	}
}

func newPace(perSecond float64) *clock.Queue {
	return clock.NewPacer(clock.System{}, perSecond).NewQueue()
}

// ask reports whether the resolver answered. One that is slowed is not waited
// for: it gets the question later, from drain.
func (s *source) ask(ctx context.Context, q question) bool {
	keepingUp := func() bool { return s.backoff.gap() == 0 && s.cfg.MayAsk() }
	if !keepingUp() || !s.begins.WaitGap(ctx, keepingUp) {
		s.postpone(q)
		return false
	}
	_, answered := s.send(ctx, q)
	return answered
}

func (s *source) postpone(q question) {
	if q.tries < maxTries {
		select {
		case s.backlog <- &q:
		default:
		}
	}
}

// drain works through the backlog at the pace that the resolver can take.
func (s *source) drain(ctx context.Context) {
	var sending sync.WaitGroup // bounded by the rate and the timeout
	defer sending.Wait()
	for {
		var q *question
		select {
		case q = <-s.backlog:
		case <-ctx.Done():
			return
		}
		if clock.Sleep(ctx, s.backoff.gap()) != nil {
			return
		}
		// The name may have turned out to be internal since.
		if record := s.cfg.Table.Get(q.key); record == nil || record.Status != table.Ready || !s.cfg.MayAsk() || !s.begins.WaitGap(ctx, nil) {
			continue
		}
		sending.Go(func() {
			if news, _ := s.send(ctx, *q); news {
				s.cfg.OnLate(q.key)
			}
		})
	}
}

// send asks a question whose turn has come, and adds the answer to the table.
func (s *source) send(ctx context.Context, q question) (news, answered bool) {
	sent := time.Now()
	reply, err := s.exchange(ctx, q)
	if ctx.Err() != nil {
		return false, false
	}
	if err != nil {
		s.backoff.dropped(sent, time.Now())
		s.unanswered.Add(1)
		q.tries++
		s.postpone(q)
		return false, false
	}
	s.backoff.answered()
	s.answered.Add(1)
	s.unanswered.Store(0)
	return s.add(ctx, q, reply), true
}

func (s *source) add(ctx context.Context, q question, reply *dns.Msg) (news bool) {
	answer := table.ReadAnswer(reply, q.key)
	if len(answer.Addrs) == 0 {
		return false
	}
	var set table.SignedSet
	if record := s.cfg.Table.Get(q.key); q.signed && record != nil && !slices.Equal(answer.Addrs, record.Owner.Addrs) {
		valid, ok := readSet(ctx, s.cfg, record, reply, answer)
		if !ok {
			return false
		}
		set = valid
	}
	s.cfg.Table.Update(q.key, func(r *table.Record) bool {
		newSet := r.AddSet(set)
		news = r.Add(s.name, answer, s.cfg.Now()) || newSet
		return true
	})
	return news
}

func (s *source) exchange(ctx context.Context, q question) (*dns.Msg, error) {
	s.asked.Add(1)
	server, err := s.server(ctx)
	if err != nil {
		return nil, err
	}
	query := dnsclient.NewQuery(q.key.Name, q.key.Family.Type())
	query.IsEdns0().SetDo(q.signed)
	over := func(server dnsclient.Server) (*dns.Msg, error) {
		timeout := dnsclient.ReplyWait
		if server.Transport != dnsclient.UDP {
			timeout += handshakeTime
		}
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		return s.cfg.DNS.Exchange(dnsclient.WithGate(ctx, func() { s.writes.WaitGap(ctx, nil) }), server, query)
	}
	reply, err := dnsclient.RetryTruncated(server, over, func() bool { return s.begins.WaitGap(ctx, nil) })
	if err == nil && reply.Rcode == dns.RcodeRefused {
		err = errRefused
	}
	// One lost packet is no reason to leave an address that works.
	if errors.Is(err, dnsclient.ErrUnsent) || err != nil && s.backoff.gap() > 0 {
		s.giveUp(server)
	}
	return reply, err
}

// server returns the address in use, and looks the resolver's name up if none is left.
func (s *source) server(ctx context.Context) (dnsclient.Server, error) {
	s.mu.Lock()
	servers := s.servers
	s.mu.Unlock()
	if len(servers) > 0 {
		return servers[0], nil
	}
	for _, server := range s.written {
		servers = append(servers, s.locate(ctx, server)...)
	}
	if len(servers) == 0 {
		return dnsclient.Server{}, errors.New("the resolver's name has no address")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.servers = servers
	return servers[0], nil
}

func (s *source) locate(ctx context.Context, server dnsclient.Server) []dnsclient.Server {
	if server.Addr.Addr().IsValid() {
		return []dnsclient.Server{server}
	}
	ctx, cancel := context.WithTimeout(ctx, dnsclient.ReplyWait)
	defer cancel()
	var found []dnsclient.Server
	for _, family := range []table.Family{table.IPv4, table.IPv6} {
		if reply, err := s.cfg.Bootstrap(ctx, server.Name, family.Type()); err == nil {
			for _, addr := range table.ReadAnswer(reply, table.Key{Name: server.Name, Family: family}).Addrs {
				server.Addr = netip.AddrPortFrom(addr, server.Addr.Port())
				found = append(found, server)
			}
		}
	}
	return found
}

// giveUp moves on to the resolver's next address.
func (s *source) giveUp(failed dnsclient.Server) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.servers) > 0 && s.servers[0] == failed {
		s.servers = s.servers[1:]
	}
}
