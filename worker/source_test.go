package worker

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/table"
)

// measureMany measures other names, all at once.
func (r *rig) measureMany(n int) {
	var measuring sync.WaitGroup
	for i := range n {
		measuring.Go(func() { _ = r.Measure(r.ctx, table.Key{Name: fmt.Sprintf("www.example%d.com", i)}) })
	}
	measuring.Wait()
}

func TestRule5QueriesAreEvenlySpaced(t *testing.T) {
	simulate(t, func(r *rig) {
		r.measureMany(10)
		r.expectCount(query(resolverA), 10)
		times := r.times[query(resolverA)]
		for i := 1; i < len(times); i++ {
			if gap := times[i].Sub(times[i-1]); gap.Round(10*time.Microsecond) != 52500*time.Microsecond {
				t.Errorf("query %d comes after %v", i, gap)
			}
		}
	})
}

func TestRule5NothingWaitsForADeadResolver(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start()
		r.fail(context.DeadlineExceeded, query(resolverB))
		r.measureMany(60)
		began := time.Now()
		r.measure()
		if took, health := time.Since(began), r.Health(); took >= dnsclient.ReplyWait || health[0].Slowed || !health[1].Slowed {
			t.Errorf("a job takes %v with %+v", took, health)
		}
		r.pass(5 * time.Minute)
		before := r.count(query(resolverB))
		r.pass(5 * time.Minute)
		r.expectCount(query(resolverB), before+10)
	})
}

func TestRule5DropsFromBeforeASlowingDoNotSlowFurther(t *testing.T) {
	b, sent := backoff{base: time.Second}, time.Now()
	for range 20 {
		b.dropped(sent, sent.Add(dnsclient.ReplyWait))
	}
	if got := b.gap(); got != 2*time.Second {
		t.Errorf("one burst of drops makes the gap %v", got)
	}
}

// owe leaves the site's question waiting for resolverB, which by now knows a nearer address.
func (r *rig) owe() {
	r.fail(context.DeadlineExceeded, query(resolverB))
	r.measure()
	r.fail(nil, query(resolverB))
	r.answers[resolverB] = []netip.Addr{host(5)}
}

func TestRule5ALateAnswerCounts(t *testing.T) {
	simulate(t, func(r *rig) {
		r.owe()
		r.start()
		r.pass(time.Second)
		if r.late != 1 {
			t.Errorf("a Recheck is asked for %d times", r.late)
		}
		r.recheck()
		r.expectProof(host(5), table.Proven)
	})
}

func TestRule5AJobThatNoResolverAnswersFails(t *testing.T) {
	simulate(t, func(r *rig) {
		r.fail(context.DeadlineExceeded, query(resolverA), query(resolverB))
		r.expectError(r.Measure(r.ctx, key), errNoResolver)
	})
}

func TestAWaitingQuestionIsDropped(t *testing.T) {
	for name, change := range map[string]func(*rig){
		"the name has left":       func(r *rig) { r.table.Remove(key) },
		"it has become internal":  func(r *rig) { r.edit(func(record *table.Record) { record.Status = table.Internal }) },
		"another server measures": func(r *rig) { r.mayAsk = false },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				r.owe()
				change(r)
				r.start()
				r.pass(time.Second)
				r.expectCount(query(resolverB), 1)
			})
		})
	}
}

func TestNoQuestionIsKeptWhileAnotherServerMeasures(t *testing.T) {
	simulate(t, func(r *rig) {
		r.measure()
		r.mayAsk = false
		r.measure()
		r.mayAsk = true
		r.start()
		r.pass(time.Second)
		r.expectCount(query(resolverA), 1)
	})
}

func TestThoseInLineAreNotAskedOnceAnotherServerMeasures(t *testing.T) {
	simulate(t, func(r *rig) {
		r.cfg.Rate = 1
		r.Worker = New(r.cfg)
		time.AfterFunc(1500*time.Millisecond, func() { r.change(func() { r.mayAsk = false }) })
		r.measureMany(10)
		// The third may have been told its time already.
		if got := r.count(query(resolverA)); got < 2 || got > 3 {
			t.Errorf("%d queries are sent", got)
		}
	})
}

func TestAQueryThatIsCutShortIsNoDrop(t *testing.T) {
	simulate(t, func(r *rig) {
		for range 5 {
			ctx, stop := context.WithCancel(r.ctx)
			r.during(query(resolverA), stop)
			r.expectError(r.Measure(ctx, key), context.Canceled)
		}
		if health := r.Health()[0]; health.Slowed {
			t.Errorf("%+v", health)
		}
	})
}

func TestQueriesThatFailTogetherGiveUpOneAddress(t *testing.T) {
	for wantAtB, addrs := range [][]netip.Addr{0: {resolverA}, 1: {resolverA, resolverB, host(204)}} {
		simulate(t, func(r *rig) {
			r.cfg.Resolvers, r.cfg.Rate = []Resolver{r.parse("tls://dns.example.org")}, 1000
			r.cfg.Bootstrap = func(_ context.Context, name string, qtype uint16) (*dns.Msg, error) {
				return &dns.Msg{Answer: records(name, qtype, addrs)}, nil
			}
			r.Worker = New(r.cfg)
			r.fail(dnsclient.ErrUnsent, query(resolverA))
			r.measureMany(2)
			r.fail(nil, query(resolverA))
			r.measure()
			r.expectCount(query(resolverB), wantAtB)
		})
	}
}
