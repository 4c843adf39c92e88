package ledger

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/bolt"
	"github.com/activedns/activedns/table/redis"
)

const day = 24 * time.Hour

var edge = netip.MustParseAddr("198.18.7.9")

type rig struct {
	*testing.T
	store table.Store
	now   time.Time
	down  error
}

func onEachStore(t *testing.T, test func(*rig)) {
	for name, open := range map[string]func(*testing.T) (table.Store, error){
		"bbolt": func(t *testing.T) (table.Store, error) { return bolt.New(filepath.Join(t.TempDir(), "table.db")), nil },
		"Redis": func(t *testing.T) (table.Store, error) {
			return redis.New(redis.Options{URL: "redis://" + testenv.Redis(t), Site: "a"})
		},
	} {
		t.Run(name, func(t *testing.T) {
			store, err := open(t)
			if err == nil {
				_, err = store.Load(t.Context())
			}
			if err != nil {
				t.Fatal(err)
			}
			defer store.Close()
			test(&rig{T: t, store: store, now: time.Date(2026, 3, 1, 12, 30, 0, 0, time.UTC)})
		})
	}
}

func (r *rig) server() *Ledger {
	l := New(func(ctx context.Context, do func(context.Context, table.Journal) error) error {
		if r.down != nil {
			return r.down
		}
		return do(ctx, r.store.(table.Journal))
	}, func() time.Time { return r.now })
	l.Hurry()
	return l
}

func (r *rig) steer(l *Ledger, name string, n uint32, saved time.Duration) {
	l.Count(pipeline.Answers{Name: name, Why: pipeline.Steered, Count: n, Gain: pipeline.Gain{Saved: saved, Nearest: edge}}, r.now)
	if err := l.Write(r.Context()); !errors.Is(err, r.down) {
		r.Fatal(err)
	}
}

func (r *rig) report(span time.Duration) Period {
	return Report(r.Context(), []Site{{"a", r.server()}}, r.now.Add(-span), r.now)
}

func TestAFleetAddsUp(t *testing.T) {
	onEachStore(t, func(r *rig) {
		a, b := r.server(), r.server()
		r.steer(a, "old.example.com", 5, time.Millisecond)
		r.now = r.now.Add(10 * day)
		a.Count(pipeline.Answers{Name: "x.example.org", Why: pipeline.Failed, Count: 10}, r.now)
		a.Count(pipeline.Answers{Name: "ads.example.net", Why: pipeline.Blocked, Count: 20}, r.now)
		b.Count(pipeline.Answers{Name: "c.example.com", Why: pipeline.Cached, Count: 30}, r.now)
		b.Evicted(table.Eviction{Time: r.now, Addr: edge, Reason: table.Unreachable})
		r.steer(a, "a.example.com", 30, 50*time.Millisecond)
		r.steer(b, "<b>.example.com", 10, 50*time.Millisecond)

		p := r.report(7 * day)
		if want := (Figures{Queries: 100, Steered: 40, Blocked: 20, Failed: 10, Evictions: 1, Gain: Gain{20, 50}}); p.Figures != want || p.Previous.Queries != 5 {
			r.Errorf("%+v after %+v", p.Figures, p.Previous)
		}
		const want = "[{a.example.com 0.75} {<b>.example.com 0.25}] [{198.18.7.0/24 1}] [{198.18.7.0/24 1}] [{example.org 10}] 169 100"
		if got := fmt.Sprint(p.Names, p.Networks, p.EvictionsByNetwork, p.FailingZones, len(p.Series), p.Series[len(p.Series)-1].Queries); got != want {
			r.Error(got)
		}
		var page strings.Builder
		if err := p.Report().WriteHTML(&page); err != nil || strings.Contains(page.String(), "<b>.") || !strings.Contains(page.String(), "20.0 ms nearer") {
			r.Error(err, page.String()[:2000])
		}
	})
}

func TestHoursWaitForTheStoreAndLastThirteenMonths(t *testing.T) {
	onEachStore(t, func(r *rig) {
		l := r.server()
		r.down = errors.New("it is down")
		r.steer(l, "a.example.com", 1, time.Millisecond)
		if p := r.report(day); len(p.Problems) != 1 {
			r.Errorf("with the store down: %v", p.Problems)
		}
		r.down = nil
		for i, want := range []int64{2, 2} {
			r.now = r.now.Add([]time.Duration{Life - day, 2 * day}[i])
			r.steer(l, "a.example.com", 1, time.Millisecond)
			if p := r.report(2 * Life); p.Queries != want {
				r.Errorf("step %d: %d queries", i, p.Queries)
			}
		}
	})
}
