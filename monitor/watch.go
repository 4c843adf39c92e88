package monitor

import (
	"context"
	"hash/crc32"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/table"
)

const (
	// watchEvery is how often an address in use is checked.
	watchEvery = 30 * time.Second
	// watchTick is how often the checks that are due begin.
	watchTick = 2 * time.Second
	// tickShare is the part of the probe rate that they may take in one tick. It is
	// more than they take on average, so that a burst of new names is soon spread.
	tickShare = 0.5
	// What is due begins in batches, since a client's query waits behind all that has begun.
	// The batches come several times as fast as the prober lets probes out, so none leaves later.
	batchEvery, batchLead = 2 * time.Millisecond, 8
	// overdue is how long an address is served without a check, whatever has held that up.
	overdue = 38 * time.Second
	// allotRest gives allotting at most this fraction of one core.
	allotRest = 20
)

// patient is what the watch remembers of one address.
type patient struct {
	// These belong to the loop.
	listed                          time.Time
	nextCheck, nextSample, lastHead time.Time
	heads                           int

	checked                             atomic.Pointer[time.Time] // when its last check ended, or it came into use
	checking, sampling, asking, looking atomic.Bool

	signs signs
}

// watcher is the loop of the watch. It has a few goroutines for each patient at
// most, and the probe rate bounds the patients.
type watcher struct {
	*Monitor
	ctx      context.Context
	running  sync.WaitGroup
	patients map[netip.AddrPort]*patient

	ticked time.Time // when this tick's first batch began
	begun  int       // since then

	duties    []*duty
	nextAllot time.Time
	token     uint32 // of its shortages
	marked    map[table.Key]bool
}

// watch makes a handshake with each address in use, since a host goes on answering
// pings after its web server has died. It asks those that we chose for a site, and
// samples the most asked of them in between.
func (m *Monitor) watch(ctx context.Context) {
	w := watcher{Monitor: m, ctx: ctx, patients: map[netip.AddrPort]*patient{}, token: rand.Uint32() | 1, marked: map[table.Key]bool{}}
	clock.Every(ctx, watchTick, w.tick)
	w.running.Wait()
	m.shortage.Store(0)
	m.coverage.Store(new(Coverage))
}

func (w *watcher) tick() {
	if began := time.Now(); !began.Before(w.nextAllot) {
		w.allot()
		w.nextAllot = began.Add(min(time.Since(began)*allotRest, watchEvery/5))
	}
	now, checks := time.Now(), w.cfg.Rate*tickShare*watchTick.Seconds()
	w.ticked, w.begun = now, 0
	for _, d := range slices.Concat(w.duties, w.withheld()) {
		p := w.patient(d, now)
		if checks > 0 && !now.Before(p.nextCheck) && w.startDue(&p.checking, func() { w.attend(w.ctx, p, d) }) {
			checks--
			p.nextCheck = now.Add(watchEvery - watchTick/2)
		}
		if d.Role != Rival && now.Sub(*p.checked.Load()) > overdue {
			w.cfg.Table.Withhold(d.Addr, d.Name)
		}
		if d.Role == Chosen {
			w.between(p, d, now)
		}
	}
	for addr, p := range w.patients {
		if now.Sub(p.listed) > watchEvery {
			delete(w.patients, addr)
		}
	}
}

func (w *watcher) patient(d *duty, now time.Time) *patient {
	p := w.patients[d.Addr]
	if p == nil {
		// Those that come into use together must not be asked together ever after.
		phase := time.Duration(crc32.ChecksumIEEE(d.Addr.Addr().AsSlice())%1000) * d.headEvery() / 1000
		p = &patient{lastHead: now.Add(-phase)}
		w.patients[d.Addr] = p
	}
	if now.Sub(p.listed) > watchEvery/2 {
		p.checked.Store(&now)
	}
	p.listed = now
	return p
}

func (d *duty) headEvery() time.Duration {
	if d.sampleGap > 0 {
		return sampledHeadEvery
	}
	return headEvery
}

// between sends the samples and requests that are due.
func (w *watcher) between(p *patient, d *duty, now time.Time) {
	if d.sampleGap > 0 && !now.Before(p.nextSample) && w.startDue(&p.sampling, func() { w.sample(w.ctx, p, d) }) {
		p.nextSample = now.Add(d.sampleGap - min(now.Sub(p.nextSample), watchTick))
	}
	if now.Sub(p.lastHead) > d.headEvery()-watchTick/2 {
		// Every other turn is that of the most asked name.
		name := d.names[p.heads%2*(p.heads/2+1)%len(d.names)]
		if w.startDue(&p.asking, func() { w.ask(w.ctx, p, d, name) }) {
			p.lastHead = now
			p.heads++
		}
	}
}

// start runs do, unless the last of its kind is still running.
func (w *watcher) start(busy *atomic.Bool, do func()) bool {
	if !busy.CompareAndSwap(false, true) {
		return false
	}
	w.running.Go(func() {
		defer busy.Store(false)
		do()
	})
	return true
}

// startDue is start for the loop alone, which then waits if a batch is full.
func (w *watcher) startDue(busy *atomic.Bool, do func()) bool {
	if !w.start(busy, do) {
		return false
	}
	w.begun++
	if size := 1 + int(w.cfg.Rate*batchLead*batchEvery.Seconds()); w.begun%size == 0 {
		time.Sleep(time.Until(w.ticked.Add(time.Duration(w.begun/size) * batchEvery)))
	}
	return true
}

// allot shares the probes out. If they do not go round, it marks the records that
// are covered, which is how every server of a fleet knows which it may steer.
func (w *watcher) allot() {
	inUse := w.cfg.InUse()
	a := allot(inUse, w.cfg.Rate)
	coverage := a.Coverage
	w.duties = a.duties
	w.coverage.Store(&coverage)
	if a.Unwatched == 0 {
		w.shortage.Store(0)
		return
	}
	for key := range w.marked {
		if !a.covered[key] {
			w.mark(key, 0)
			delete(w.marked, key)
		}
	}
	for _, t := range inUse {
		if key := t.key(); a.covered[key] && (t.Waiting || !w.marked[key]) {
			w.mark(key, w.token)
			w.marked[key] = true
		}
	}
	w.shortage.Store(w.token)
}

func (w *watcher) mark(key table.Key, token uint32) {
	w.cfg.Table.Update(key, func(r *table.Record) bool {
		was := r.Watch
		r.Watch = token
		return was != token
	})
}

// withheld returns the addresses that the worker doubts, or that no probe could be
// sent to. Like a rival, they only get checks.
func (m *Monitor) withheld() (duties []*duty) {
	for addr, name := range m.cfg.Table.Withheld() {
		if m.suspected(addr) {
			continue
		}
		target := Target{Addr: addr, Name: name}
		if record := m.cfg.Table.Get(target.key()); record != nil && record.Candidate(addr.Addr()) != nil {
			known := TargetOf(record, record.Candidate(addr.Addr()))
			target.Pings, target.RTT = known.Pings, known.RTT
		}
		target.Role = Rival
		duties = append(duties, &duty{Target: target, names: []string{name}})
	}
	return duties
}
