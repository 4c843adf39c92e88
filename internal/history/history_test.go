package history

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
)

var (
	key               = table.Key{Name: "www.shop.com"}
	owner, near, next = netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("198.18.1.1"), netip.MustParseAddr("198.18.2.1")
)

type journal struct {
	table.Journal
	down    bool
	changes []table.AnswerChange
}

func (j *journal) use(ctx context.Context, do func(context.Context, table.Journal) error) error {
	if j.down {
		return errors.New("the store is down")
	}
	return do(ctx, j)
}

func (j *journal) AddAnswers(_ context.Context, changes []table.AnswerChange) error {
	j.changes = append(j.changes, changes...)
	return nil
}

func (j *journal) Answers(_ context.Context, key table.Key) ([]table.AnswerChange, error) {
	return slices.DeleteFunc(slices.Clone(j.changes), func(c table.AnswerChange) bool { return c.Key != key }), nil
}

// stage has one name in use while it has a plan, in the primary block and in another.
type stage struct{ plan atomic.Pointer[steering.Plan] }

func (*stage) Primary(string) *steering.Block { return &steering.Block{Index: 1} }

func (s *stage) Replanned() []steering.Use { return s.InUse() }

func (s *stage) InUse() []steering.Use {
	if plan := s.plan.Load(); plan != nil {
		return []steering.Use{{Key: key, Block: 1, Plan: plan}, {Key: key, Plan: new(steering.Plan)}}
	}
	return nil
}

// answer steers the name for a minute, or with no address passes the owner's on.
func (s *stage) answer(addrs ...netip.Addr) {
	s.plan.Store(&steering.Plan{Decision: selector.Decision{Addrs: addrs, Rotating: len(addrs)}, OwnerAddrs: []netip.Addr{owner}, Made: time.Now()})
	time.Sleep(time.Minute + lookEvery/2)
}

func TestOnlyChangesAreWrittenDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, s, began := &Log{Journal: new(journal).use, Now: time.Now}, new(stage), time.Now()
		go l.Record(t.Context(), s, false)
		s.answer()
		s.answer(near, next)
		s.answer(next, near)
		s.answer(next)
		s.plan.Store(nil)
		time.Sleep(time.Minute)
		gives := func(c Change, addrs []netip.Addr) bool { return slices.Equal(c.Addrs, addrs) }
		if got := l.Of(t.Context(), key.Name, time.Time{}).Changes; !slices.EqualFunc(got, [][]netip.Addr{nil, {next}, {near, next}, {owner}}, gives) {
			t.Errorf("the history is %v", got)
		}
		if got := l.Of(t.Context(), key.Name, began.Add(150*time.Second)).Changes; len(got) != 1 || !gives(got[0], []netip.Addr{near, next}) {
			t.Errorf("the answer in the third minute is %v", got)
		}
	})
}

func TestShadowModeRecordsTheOwnersAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, s := &Log{Journal: new(journal).use, Now: time.Now}, new(stage)
		go l.Record(t.Context(), s, true)
		s.answer(near)
		if got := l.Of(t.Context(), key.Name, time.Time{}).Changes; len(got) != 1 || got[0].Steered || got[0].Addrs[0] != owner {
			t.Errorf("the history is %v", got)
		}
	})
}

func TestChangesWaitForTheStoreWithinABound(t *testing.T) {
	j, noted := &journal{down: true}, 0
	l := &Log{Journal: j.use, Now: time.Now}
	for range maxUnwritten + 1 {
		if l.note(table.AnswerChange{Key: key, Time: time.Now()}) {
			noted++
		}
	}
	if h := l.Of(t.Context(), key.Name, time.Time{}); l.Write(t.Context()) == nil || noted != maxUnwritten || h.Problem == "" || len(h.Changes) == 0 {
		t.Fatalf("with no store %d changes are kept, and the history is %v", noted, h)
	}
	j.down = false
	for range maxUnwritten/writtenAtOnce + 1 {
		if err := l.Write(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	if len(j.changes) != maxUnwritten {
		t.Errorf("%d changes reach the store", len(j.changes))
	}
}

func TestADeadEdgeIsLoggedOnce(t *testing.T) {
	lines, answer := 0, []netip.Addr{near, next}
	v := NewEvictions(func(string, ...any) { lines++ })
	for _, addr := range []netip.Addr{near, near, near, next} {
		e := table.Eviction{Addr: addr}
		v.Complete(&e, answer)
		if len(e.ReplacedBy) != 1 || e.ReplacedBy[0] == addr {
			t.Errorf("%s is replaced by %v", addr, e.ReplacedBy)
		}
	}
	if lines != 2 {
		t.Errorf("two addresses take %d lines", lines)
	}
}
