package scheduler

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

const (
	shop = "www.shop.com"
	day  = 24 * time.Hour
)

var (
	shopA     = table.Key{Name: shop}
	errLookup = errors.New("its lookup timed out")
)

// rig is the names and the worker of a scheduler. It needs a synctest bubble.
type rig struct {
	*Scheduler
	t     *testing.T
	table *table.Table
	began time.Time
	job   func(table.Key) error // nil means that each makes a record

	mu        sync.Mutex
	names     []string
	inUse     []string
	suspended bool
	calls     map[table.Key][]time.Duration // since the start
	requeried []string
}

func newRig(t *testing.T, names ...string) *rig {
	r := &rig{t: t, table: table.New(), began: time.Now(), names: names, calls: map[table.Key][]time.Duration{}}
	r.Scheduler = New(Config{
		Table: r.table, Policy: &selector.Policy{}, Worker: r, Now: time.Now, Warnf: t.Errorf, Names: r,
		Cycle: day, MaxNames: 100, ResolverRate: 1, Settings: 1,
		InUse:     func() []string { return read(r, &r.inUse) },
		Local:     func(name string) bool { return name == "www.campus.com" },
		Decide:    func(*table.Record) selector.Decision { return selector.Decision{} },
		Suspended: func(table.Family) bool { return read(r, &r.suspended) },
		Forget:    func(netip.AddrPort) {},
	})
	return r
}

func read[V any](r *rig, field *V) V {
	r.mu.Lock()
	defer r.mu.Unlock()
	return *field
}

func write[V any](r *rig, field *V, value V) {
	r.mu.Lock()
	defer r.mu.Unlock()
	*field = value
}

func (r *rig) start() (stop func()) {
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.t.Cleanup(running.Wait)
	synctest.Wait()
	return func() {
		cancel()
		running.Wait()
	}
}

func (r *rig) Names() []string                 { return slices.Clone(read(r, &r.names)) }
func (*rig) ReadSeeds(context.Context) []error { return nil }
func (*rig) EndCycle()                         {}
func (r *rig) Requery(name string)             { r.requeried = append(r.requeried, name) }

func (r *rig) Recheck(ctx context.Context, key table.Key) error { return r.Measure(ctx, key) }

func (r *rig) Measure(_ context.Context, key table.Key) error {
	r.mu.Lock()
	r.calls[key] = append(r.calls[key], time.Since(r.began))
	r.mu.Unlock()
	if r.job != nil {
		return r.job(key)
	}
	r.store(key, func(*table.Record) {})
	return nil
}

func (r *rig) store(key table.Key, change func(*table.Record)) {
	r.table.Upsert(key, func(record *table.Record) bool {
		record.Status, record.Checked, record.Measured, record.Settings = table.Ready, time.Now(), time.Now(), 1
		change(record)
		return true
	})
}

// expect checks when the worker has been called for a key.
func (r *rig) expect(key table.Key, want ...time.Duration) {
	r.t.Helper()
	synctest.Wait()
	if got := read(r, &r.calls)[key]; !slices.Equal(got, want) {
		r.t.Errorf("%s is worked on at %v, want %v", key.ID(), got, want)
	}
}

func seconds(all ...time.Duration) []time.Duration {
	for i := range all {
		all[i] *= time.Second
	}
	return all
}

func TestRetries(t *testing.T) {
	backOff := seconds(0, 10, 50, 210, 510, 810)
	for name, c := range map[string]struct {
		err     error
		embargo time.Duration
		want    []time.Duration
	}{
		"a failure":               {errLookup, 0, backOff},
		"a failure under embargo": {errLookup, time.Hour, backOff},
		"a silent server":         {probe.ErrSilent, 0, backOff[:maxSilentTries]},
		"a local name":            {worker.ErrLocal, time.Minute, seconds(0)},
		"a success under embargo": {nil, time.Minute, seconds(0, 60)},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, shop)
				r.job = func(key table.Key) error {
					r.store(key, func(record *table.Record) { record.Embargo = r.began.Add(c.embargo) })
					return c.err
				}
				r.start()
				time.Sleep(15 * time.Minute)
				r.expect(shopA, c.want...)
			})
		})
	}
}

func TestACycleMeasuresWhatIsWantedAndDropsTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		used, forgotten := table.Key{Name: "www.used.com"}, table.Key{Name: "www.forgotten.com"}
		r := newRig(t, shop, used.Name, forgotten.Name, "printer.lan")
		r.start()
		write(r, &r.names, []string{shop})
		write(r, &r.inUse, []string{used.Name})
		time.Sleep(2 * day)
		r.expect(shopA, 0, day, 2*day)
		r.expect(used, 0, day, 2*day)
		r.expect(forgotten, 0)
		r.expect(table.Key{Name: "printer.lan"})
		if r.table.Get(forgotten) != nil || r.Takes(forgotten.Name) {
			t.Error("a name that nobody wants stays")
		}
	})
}

func TestARestartRepeatsOnlyWhatWillNotLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, old, otherOptions := newRig(t), table.Key{Name: "www.old.com"}, table.Key{Name: "www.other.com"}
		r.store(shopA, func(*table.Record) {})
		r.store(old, func(record *table.Record) { record.Measured = time.Now().Add(-13 * time.Hour) })
		r.store(otherOptions, func(record *table.Record) { record.Settings = 3 })
		r.start()
		r.expect(shopA)
		r.expect(table.Key{Name: shop, Family: table.IPv6}, 0)
		r.expect(old, 0)
		r.expect(otherOptions, 0)
	})
}

func TestANameWithNoAddressIsLookedAtEverLessOften(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, stranger := newRig(t, shop), table.Key{Name: "www.stranger.com"}
		r.job = func(table.Key) error { return nil }
		r.start()
		for range 300 {
			time.Sleep(time.Second)
			r.Missing(shopA)
			r.Missing(stranger)
		}
		r.expect(shopA, seconds(0, 30, 90, 210)...)
		r.expect(stranger)
	})
}

func TestAMissTakesNoLock(t *testing.T) {
	r := newRig(t)
	r.taken.add(shop)
	r.taken.noteAbsent(shopA, time.Now())
	r.taken.mu.Lock()
	defer r.taken.mu.Unlock()
	r.queue.mu.Lock()
	defer r.queue.mu.Unlock()
	allocs := make(chan float64, 1)
	go func() {
		allocs <- testing.AllocsPerRun(100, func() {
			r.Missing(shopA)
			r.Missing(table.Key{Name: "www.stranger.com"})
		})
	}()
	select {
	case n := <-allocs:
		if n > 0 {
			t.Errorf("a miss takes %v allocations", n)
		}
	case <-time.After(10 * time.Second):
		t.Error("a miss waits for a lock")
	}
}

func TestNothingIsMeasuredWhileNoProbeGetsThrough(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, shop)
		r.suspended = true
		r.start()
		time.Sleep(55 * time.Second)
		write(r, &r.suspended, false)
		time.Sleep(time.Hour)
		r.expect(shopA, time.Minute)
	})
}

func TestOnlyAFaultLeadsToARepair(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.start()
		r.Evicted(shopA, table.Expired, false)
		time.Sleep(time.Second)
		r.Evicted(shopA, table.Unreachable, true)
		time.Sleep(time.Second)
		r.Evicted(shopA, table.ProofFailed, false)
		r.expect(shopA, seconds(1, 2)...)
		if !slices.Equal(r.requeried, []string{shop}) {
			t.Errorf("the resolvers are asked again for %q", r.requeried)
		}
	})
}

func TestRemeasureWaitsForTheFirstNames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		if r.Remeasure(shop) {
			t.Error("an order is carried out before the start")
		}
		r.start()
		for _, name := range []string{shop, "www.campus.com", "printer.lan"} {
			if !r.Remeasure(name) || r.Takes(name) != (name == shop) {
				t.Errorf("after the order, %s is taken: %v", name, r.Takes(name))
			}
		}
		r.expect(shopA, 0)
	})
}

func TestTheEndOfALeadLeavesNoWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, shop)
		r.job = func(table.Key) error { return errLookup }
		r.start()()
		time.Sleep(time.Hour)
		if seeded, tasks, names := r.Progress(); seeded || tasks+names > 0 {
			t.Errorf("seeded is %v, with %d tasks and %d names", seeded, tasks, names)
		}
	})
}
