package edge

import (
	"cmp"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/plugin/internal/stock"
)

const (
	// The stages' counts lag behind the hits of the lane by leastLag, or up to mostLag
	// where settling would take more than one part in settleShare of a core.
	leastLag, mostLag = time.Second, 5 * time.Second
	settleShare       = 50
)

// tally counts one reply, each time that it is given. What the stages keep for a reply
// lies all over memory, and a visit costs more than the hit itself. So as soon as they
// allow it, hits are added up here.
type tally struct {
	// A hit in bulk touches only these.
	inBulk   atomic.Bool
	owed     atomic.Uint32
	meter    *stock.Meter
	answered prometheus.Counter

	looked sync.Once
	stock.Exchange
	prometheus *stock.Prometheus
	group      string
	why        pipeline.Reason
	cause      string
	gain       pipeline.Gain
	repeats    []pipeline.Repeat
}

var onAnswers = func(pipeline.Answers) {}

// OnAnswers is for an init function. count hears of every reply, off its path.
func OnAnswers(count func(pipeline.Answers)) { onAnswers = count }

func (t *tally) count(n uint32) {
	if n > 0 {
		name := cmp.Or(strings.TrimSuffix(t.Name, "."), ".")
		onAnswers(pipeline.Answers{Name: name, Type: t.Type, Group: t.group, Why: t.why, Cause: t.cause, Gain: t.gain, Count: n})
	}
}

func (t *tally) Observe(r *observe.Record) {
	switch {
	case !t.inBulk.Load():
		t.looked.Do(func() {
			t.answered = answered.WithLabelValues(t.group, string(t.why))
			if t.prometheus != nil {
				t.meter = t.prometheus.Meter(t.Exchange, r.Local)
			}
		})
		if r.Context == nil {
			t.repeat(r.Client.Addr(), r.Began, 1)
		}
	case r.Context == nil && t.owed.Add(1) == 1:
		unsettled.add(debt{t, r.Client.Addr(), r.Began})
	}
	if r.Context != nil { // on a miss the stages have done their own counting
		t.count(1)
	}
	t.answered.Inc()
	if t.meter != nil {
		t.meter.Observe(r)
	}
}

func (t *tally) repeat(client netip.Addr, at time.Time, n uint32) {
	inBulk := true
	for _, repeat := range t.repeats {
		inBulk = repeat(client, at, n) && inBulk
	}
	t.inBulk.Store(inBulk)
	t.count(n)
}

// debt is a tally with hits that the stages have not heard of, and the first of those.
type debt struct {
	*tally
	client netip.Addr
	at     time.Time
}

// debts has at most one for each entry of a lane that has been hit since they were settled.
type debts struct {
	settling sync.Mutex // held while some are off the list but not yet settled
	mu       sync.Mutex // guards the rest; only observers take it
	list     []debt
	took     time.Duration // to settle the last
}

var unsettled debts

func (d *debts) add(one debt) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.list = append(d.list, one)
	if len(d.list) == 1 {
		time.AfterFunc(min(max(settleShare*d.took, leastLag), mostLag), d.settle)
	}
}

func (d *debts) settle() {
	d.settling.Lock()
	defer d.settling.Unlock()
	d.mu.Lock()
	list := d.list
	d.list = make([]debt, 0, len(list))
	d.mu.Unlock()
	began, shift := time.Now(), new(clock.Shift)
	for _, one := range list {
		one.repeat(one.client, one.at, one.owed.Swap(0))
		shift.Step()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.took = time.Since(began)
}
