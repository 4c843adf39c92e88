package fleet

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/redis"
)

var (
	key     = table.Key{Name: "www.shop.com"}
	errDown = errors.New("the store is down")
)

// fleet is a lease and its servers, in memory. Their records go nowhere: test/fleet
// has the real Redis. It needs a synctest bubble.
type fleet struct {
	servers   []*server
	holder    string
	beatAt    time.Time
	heartbeat string
	reports   []string
}

// server is a member, with its store and its stage.
type server struct {
	Store
	member *Member
	fleet  *fleet
	name   string
	cut    bool
	faults monitor.Faults
	inUse  []steering.Use

	heard   []string // what has reached its stage
	queries uint32
	clients map[netip.Addr]bool
}

func (f *fleet) join(role Role) *server {
	s := &server{fleet: f, name: fmt.Sprint("server ", len(f.servers)), clients: map[netip.Addr]bool{}}
	s.member = New(Config{
		Table: table.New(), Store: s, Now: time.Now, Log: s, Loading: func(context.Context, table.Journal) {},
		Observe: func(_ string, client netip.Addr, queries uint32) bool {
			s.queries, s.clients[client] = s.queries+queries, true
			return false
		},
	})
	s.member.SetLocal(Local{
		Role: role, Stage: s, Work: func() Work { return Work{Jobs: len(f.servers)} },
		Faults: func(table.Family) monitor.Faults { return s.faults },
	})
	f.servers = append(f.servers, s)
	return s
}

func (f *fleet) run(d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(syncEvery) {
		if time.Since(f.beatAt) > redis.LeaseLife {
			f.holder = ""
		}
		for _, s := range f.servers {
			_, _ = s.member.Sync(context.Background()) // it fails for one that is cut off
		}
	}
}

func (f *fleet) expect(t *testing.T, want ...Duty) {
	t.Helper()
	for i, s := range f.servers {
		if got := s.member.Standing().Duty; got != want[i] {
			t.Errorf("%s is %s, want %s", s.name, got, want[i])
		}
	}
}

func (s *server) reach() error {
	if s.cut {
		return errDown
	}
	return nil
}

func (s *server) Name() string                              { return s.name }
func (*server) WentBack() bool                              { return false }
func (s *server) Load(context.Context) (table.Batch, error) { return table.Batch{}, s.reach() }
func (*server) Infof(string, ...any)                        {}
func (*server) Warningf(string, ...any)                     {}
func (s *server) InUse() []steering.Use                     { return s.inUse }
func (s *server) SawECH(name string)                        { s.heard = append(s.heard, "ech "+name) }

func (s *server) AddQueries(key table.Key, queries uint64) {
	s.heard = append(s.heard, fmt.Sprint(queries, " ", key.ID()))
}

func (s *server) Follow(context.Context) (redis.News, error) {
	return redis.News{Holder: s.fleet.holder, Silence: time.Since(s.fleet.beatAt), Pulse: s.fleet.heartbeat}, s.reach()
}

func (s *server) Lead(_ context.Context, heartbeat string) error {
	switch f := s.fleet; {
	case s.cut:
		return errDown
	case f.holder != "" && f.holder != s.name:
		return redis.ErrDeposed
	default:
		f.holder, f.beatAt, f.heartbeat = s.name, time.Now(), heartbeat
		return nil
	}
}

func (s *server) Resign(context.Context) error {
	s.fleet.holder = ""
	return nil
}

func (s *server) Report(_ context.Context, message []byte) error {
	s.fleet.reports = append(s.fleet.reports, string(message))
	return nil
}

func (s *server) Reports(context.Context) (reports []string, err error) {
	reports, s.fleet.reports = s.fleet.reports, nil
	return reports, nil
}

func TestALeaderThatIsCutOffGivesWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := new(fleet)
		f.join(RoleServe)
		first, second := f.join(RoleAll), f.join(RoleAll)
		f.run(5 * time.Second)
		f.expect(t, Following, Leading, Following)
		first.cut = true
		f.run(redis.LeaseLife - 2*time.Second)
		f.expect(t, Following, Alone, Following)
		f.run(5 * time.Second)
		f.expect(t, Following, Alone, Leading)
		first.cut = false
		f.run(time.Second)
		f.expect(t, Following, Following, Leading)
		if err := second.member.Finish(t.Context()); err != nil || f.holder != "" {
			t.Errorf("after its leader's exit the lease is with %q: %v", f.holder, err)
		}
	})
}

func TestAServerThatNeverReachedTheStoreLeadsIfItMay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := new(fleet)
		f.join(RoleAll).cut, f.join(RoleServe).cut = true, true
		f.run(time.Minute)
		f.expect(t, Leading, Following)
	})
}

func TestAFollowerGoesByTheHeartbeatWhileThereIsOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, edge := new(fleet), netip.MustParseAddrPort("198.18.0.1:443")
		leader, follower := f.join(RoleAll), f.join(RoleServe).member
		f.run(5 * time.Second)
		leader.faults.ICMP = true
		leader.member.cfg.Table.Withhold(edge, key.Name)
		f.run(syncEvery)
		if follower.Faults(table.IPv4, time.Now()) != leader.faults || !follower.cfg.Table.Withholds(edge) || follower.Work().Jobs != 2 {
			t.Errorf("the follower has heard %+v", follower.Standing())
		}
		leader.cut = true
		f.run(trustFor - 5*time.Second)
		early := follower.Faults(table.IPv4, time.Now()).Suspended()
		f.run(5 * time.Second)
		if late := follower.Faults(table.IPv4, time.Now()).Suspended(); early || !late {
			t.Errorf("steering is suspended before the end of its trust: %v, and after it: %v", early, late)
		}
	})
}

func TestTheLeaderHearsOfAFollowersClients(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, client := new(fleet), netip.MustParseAddr("192.0.2.1")
		leader, heir, follower := f.join(RoleAll), f.join(RoleAll), f.join(RoleServe)
		f.run(5 * time.Second)
		for range 5 {
			client = client.Next()
			follower.member.Count(key.Name, client, 4)
		}
		follower.member.ReportECH(key.Name)
		follower.inUse = []steering.Use{{Key: key, Queries: 7}}
		f.run(2 * countEvery)
		follower.inUse[0].Queries = 9
		f.run(stillInUseEvery)
		if want := []string{"7 " + key.ID(), "ech " + key.Name, "2 " + key.ID()}; !slices.Equal(leader.heard, want) {
			t.Errorf("the leader hears %q, want %q", leader.heard, want)
		}
		clients := slices.Collect(maps.Keys(leader.clients))
		if leader.queries != 20 || len(clients) != 3 || slices.ContainsFunc(clients, netip.MustParsePrefix("192.0.2.0/24").Contains) {
			t.Errorf("the leader counts %d queries from %v", leader.queries, clients)
		}
		leader.cut = true
		f.run(2 * redis.LeaseLife)
		if !slices.Equal(heir.heard, []string{"9 " + key.ID()}) {
			t.Errorf("the next leader hears %q", heir.heard)
		}
	})
}

func TestATallyIsBoundedAndHasNoCommonLock(t *testing.T) {
	m := new(fleet).join(RoleServe).member
	for i := range 2 * tallyShards * namesPerShard {
		m.Count(fmt.Sprint(i), netip.IPv6Loopback(), 1)
		m.ReportECH(fmt.Sprint(i))
	}
	if r := m.tally.take(true); len(r.Counts) != 32_768 || len(r.ECH) != 1024 {
		t.Errorf("a report has %d counts and %d names with ECH", len(r.Counts), len(r.ECH))
	}
	own := m.tally.lock(key.Name)
	own.mu.Unlock()
	for i := range m.tally.shards {
		if other := &m.tally.shards[i]; other != own {
			other.mu.Lock()
		}
	}
	m.Count(key.Name, netip.IPv6Loopback(), 2)
	m.ReportECH(key.Name)
	if own.counts[key.Name].Loopback != 2 || len(own.ech) != 1 {
		t.Errorf("the name's shard has %v and %q", own.counts, own.ech)
	}
}

func TestLoopsChangeWithTheDuty(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, events := new(fleet).join(RoleAll).member, make(chan string, 4)
		loop := func(name string) []func(context.Context) {
			return []func(context.Context){func(ctx context.Context) {
				events <- name
				<-ctx.Done()
				time.Sleep(time.Second)
				events <- "end"
			}}
		}
		go m.Run(t.Context(), map[Duty][]func(context.Context){Leading: loop("lead"), Alone: loop("watch")})
		for _, duty := range []Duty{Leading, Leading, Alone, Following} {
			m.assume(Standing{Duty: duty})
			time.Sleep(time.Minute)
		}
		if got := []string{<-events, <-events, <-events, <-events}; !slices.Equal(got, []string{"lead", "end", "watch", "end"}) {
			t.Errorf("the loops go %q", got)
		}
	})
}

func (*server) Hear(table.Key, table.Answer) {}
