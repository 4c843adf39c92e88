//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/activedns/activedns/table"
)

const (
	larger = 10
	// maxStarts bounds the starts at each size, since the larger is slow to load.
	maxStarts = 3
	changes   = 200
	// sameTime is how much more a time may be and still count as the same, since
	// runs vary by a tenth.
	sameTime = 1.1
	// sameWork allows a change the deeper trees and colder caches of a larger table.
	// Work in proportion to the table would be ten times as much.
	sameWork = 3
)

// footprint is what a table of one size costs.
type footprint struct {
	names                   int
	file, heap, index       float64 // MB
	answering, steering     series  // seconds from the start
	user, system            series  // seconds of CPU until it steers
	idle                    time.Duration
	hits                    turns
	update, save, searching series // µs
}

func (f footprint) whole() float64 { return f.heap + f.index }

func (f footprint) records() string {
	return count(f.names * (addrsPerName[table.IPv4] + addrsPerName[table.IPv6]))
}

// largeTable measures a table of the paper's size, and one ten times as large.
func largeTable(b *bench) error {
	w := world{edges: sharedEdges}
	a, stop, err := b.startWorld(w)
	if err != nil {
		return err
	}
	defer stop()
	small, err := b.weigh(a, stock{world: w, names: b.tableNames})
	if err != nil {
		return err
	}
	what := "Table of " + small.records() + " records: "
	b.judge(what+"heap", "under 200 MB", figure(small.whole(), 0)+" MB", small.whole() < 200)
	b.judge(what+"start", "steering within 3 s, and answering before",
		fmt.Sprintf("steers after %s s, answers after %s s", small.steering.spread(2), small.answering.spread(2)),
		small.steering.median() <= 3 && small.answering.median() <= small.steering.median()*sameTime)

	large, err := b.weigh(a, stock{world: w, names: larger * b.tableNames})
	if err != nil {
		return err
	}
	b.reportTables(small, large)
	return nil
}

func (b *bench) reportTables(small, large footprint) {
	grows := func(what, target, unit string, decimals int, most float64, of func(footprint) float64) {
		text := fmt.Sprintf("%.2f times: %s against %s %s", of(large)/of(small), figure(of(large), decimals), figure(of(small), decimals), unit)
		b.judge("Ten times the table: "+what, target, text, of(large) <= most*of(small))
	}
	grows("heap", "at most 10 times", "MB", 0, larger, footprint.whole)
	grows("start", "at most 10 times", "s", 2, larger, func(f footprint) float64 { return f.steering.median() })
	grows("a hit", "the same time (within a tenth)", "µs", 1, sameTime, func(f footprint) float64 { return f.hits.of(turn.micros).median() })
	const proportion = "not in proportion to the table (at most 3 times)"
	grows("one changed record, stored", proportion, "µs", 0, sameWork, func(f footprint) float64 { return f.update.median() + f.save.median() })
	grows("the search for one evicted address", proportion, "µs", 1, sameWork, func(f footprint) float64 { return f.searching.median() })

	b.section("Large tables")
	line := func(what string, of func(footprint) string) { b.row(what, of(small), of(large)) }
	line("Address records", footprint.records)
	b.rule()
	line("Names", func(f footprint) string { return count(f.names) })
	line("File, MB", func(f footprint) string { return figure(f.file, 0) })
	line("Live heap of the whole server, MB", func(f footprint) string { return figure(f.heap, 0) })
	line("The index that the first eviction adds, MB", func(f footprint) string { return figure(f.index, 0) })
	line("First answer, s", func(f footprint) string { return f.answering.spread(2) })
	line("First steered answer, s", func(f footprint) string { return f.steering.spread(2) })
	line("User CPU until then, s", func(f footprint) string { return f.user.spread(2) })
	line("System CPU until then, s", func(f footprint) string { return f.system.spread(2) })
	line("End of the start's background work, s", func(f footprint) string { return figure(f.idle.Seconds(), 1) })
	line("Steered answers a second", func(f footprint) string { return f.hits.of(turn.rate).spread(0) })
	line("CPU for each, µs", func(f footprint) string { return f.hits.of(turn.micros).spread(1) })
	line("Changing one record in memory, µs", func(f footprint) string { return figure(f.update.median(), 1) })
	line("Storing it, µs", func(f footprint) string { return figure(f.save.median(), 0) })
	line("Finding the records that hold an address, µs", func(f footprint) string { return figure(f.searching.median(), 1) })
}

func (b *bench) weigh(a *authority, s stock) (footprint, error) {
	f := footprint{names: s.names}
	data := filepath.Join(b.dir, "table")
	defer os.RemoveAll(data)
	log.Printf("table: writing %s records", f.records())
	if err := s.write(data); err != nil {
		return f, err
	}
	info, err := os.Stat(storeIn(data).String())
	if err != nil {
		return f, err
	}
	f.file = float64(info.Size()) / 1e6

	c := steered
	c.options = fmt.Sprintf("top 10%% %d", max(s.names, 100_000))
	for left := min(b.rounds, maxStarts); left > 0; left-- {
		if err := uncache(storeIn(data).String()); err != nil {
			return f, err
		}
		p, err := b.start(c, data)
		if err != nil {
			return f, err
		}
		err = f.timeStart(p, s)
		if err == nil && left == 1 {
			err = b.timeHits(&f, race{name: fmt.Sprint("table-", s.names), authority: a}, p, s)
		}
		p.Stop()
		if err != nil {
			return f, p.Explain(err)
		}
	}
	defer debug.FreeOSMemory()
	return f, f.timeChanges(data)
}

// uncache takes a file out of the page cache, as a reboot does.
func uncache(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED), file.Close())
}

// timeStart asks both for a name that the table lacks and for the last that it loads.
func (f *footprint) timeStart(p *process, s stock) error {
	answered := make(chan error)
	go func() {
		after, err := p.await(unique(s.world, 1))
		f.answering = append(f.answering, after.Seconds())
		answered <- err
	}()
	after, err := p.await(single((s.names-1)/len(hosts)*len(hosts), s.near))
	f.steering = append(f.steering, after.Seconds())
	user, system := cpuShares(p.Cmd.Process.Pid)
	f.user, f.system = append(f.user, user), append(f.system, system)
	log.Printf("table: steering after %.2f s (user %.2f s, system %.2f s)", after.Seconds(), user, system)
	return errors.Join(err, <-answered)
}

func (b *bench) timeHits(f *footprint, r race, p *process, s stock) (err error) {
	f.idle, err = p.settle()
	if err != nil {
		return err
	}
	heap, err := memStat("HeapAlloc", true)
	if err != nil {
		return err
	}
	f.heap = heap / 1e6
	asked := min(b.names, b.tableNames)
	g, err := b.warm(p, repeated(asked, s.names, s.near), warmPasses*asked)
	if err != nil {
		return err
	}
	defer g.close()
	if err := b.rest(g, warmPasses*asked); err != nil {
		return err
	}
	for range b.rounds {
		t, err := b.measure(r, steered, p, g.run)
		if err != nil {
			return err
		}
		if t.wrong > 0 {
			return fmt.Errorf("%d answers were wrong", t.wrong)
		}
		f.hits = append(f.hits, t)
	}
	return nil
}

// timeChanges uses the table package in this process, since a running server
// cannot be made to change one record and do nothing else.
func (f *footprint) timeChanges(data string) error {
	ctx, store, t := context.Background(), storeIn(data), table.New()
	defer store.Close()
	stored, err := store.Load(ctx)
	if err != nil {
		return err
	}
	t.Merge(stored)
	before := liveHeap()
	t.ProvenAt(netip.Addr{})
	f.index = liveHeap() - before
	runtime.KeepAlive(stored)

	micros := func(since time.Time) float64 { return time.Since(since).Seconds() * 1e6 }
	for n := range changes {
		// An address of one record alone, so that the change is the same in any table.
		key, addr := table.Key{Name: siteName(n * f.names / changes)}, netip.AddrFrom4([4]byte{192, 0, 2, byte(n)})
		began := time.Now()
		t.Update(key, func(r *table.Record) bool {
			r.Candidates[0].Addr = addr
			return true
		})
		f.update, began = append(f.update, micros(began)), time.Now()
		if err := t.Save(ctx, store); err != nil {
			return err
		}
		f.save, began = append(f.save, micros(began)), time.Now()
		found := t.ProvenAt(addr)
		f.searching = append(f.searching, micros(began))
		if !slices.Equal(found, []table.Key{key}) {
			return fmt.Errorf("%s was given to %s, and is found in %v", addr, key.Name, found)
		}
	}
	return nil
}

// liveHeap is in MB. It also keeps the collection of old garbage out of later times.
func liveHeap() float64 {
	debug.FreeOSMemory()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1e6
}
