//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/activedns/activedns/test/internal/harness"
)

// cycleResult is what TestCycle hands back.
type cycleResult struct {
	Took                                   time.Duration // simulated
	Steered, Unchanged, LeftAlone, Pending int
	Queries, Probes                        int
	HeapMB                                 float64 // that the sites hold at the end
}

func cycle(b *bench) error {
	r, err := b.simulate(b.cycleNames, 1)
	if err != nil {
		return err
	}
	target := 12 * time.Hour / 100_000 * time.Duration(b.cycleNames)
	b.judge("Cycle of "+count(b.cycleNames)+" names", "under "+figure(target.Hours(), 2)+" hours",
		figure(r.Took.Hours(), 2)+" hours, simulated", r.Took < target)
	b.section("Simulated cycle")
	b.row("Steered", "Unchanged", "Left alone", "Pending", "Queries to the resolvers", "Probes")
	b.rule()
	b.row(count(r.Steered), count(r.Unchanged), count(r.LeftAlone), count(r.Pending), count(r.Queries), count(r.Probes))
	return nil
}

// sites shows what more sites in one process cost.
func sites(b *bench) error {
	b.section("Sites of " + count(b.names) + " names, simulated")
	b.row("Sites", "Heap, MB", "Probes", "Queries to the resolvers", "Hours", "Steered at the last")
	b.rule()
	var one cycleResult
	for _, n := range []int{1, max(b.sites/5, 2), b.sites} {
		r, err := b.simulate(b.names, n)
		if err != nil {
			return err
		}
		b.row(count(n), figure(r.HeapMB, 0), count(r.Probes), count(r.Queries), figure(r.Took.Hours(), 2), count(r.Steered))
		if n == 1 {
			one = r
			continue
		}
		heap, probes := r.HeapMB/one.HeapMB, float64(r.Probes)/float64(one.Probes)
		b.judge(count(n)+" sites over one", "no more than in proportion",
			figure(heap, 1)+" times the heap, "+figure(probes, 1)+" times the probes", max(heap, probes) <= float64(n))
	}
	return nil
}

// simulate runs TestCycle, since only a test can have simulated time.
func (b *bench) simulate(names, sites int) (r cycleResult, _ error) {
	if err := pin(b.cores.server, b.cores.load); err != nil {
		return r, err
	}
	log.Printf("simulating a cycle of %s names, with sites: %d", count(names), sites)
	path := filepath.Join(b.dir, "cycle.json")
	// The test is built first, because "go test" would leave it running if interrupted.
	test := filepath.Join(b.dir, "cycle.test")
	if err := harness.Execute("go", "test", "-c", "-o", test, harness.Module+"/test/perf"); err != nil {
		return r, err
	}
	err := harness.Execute(test, "-test.run=^TestCycle$", "-test.timeout=1h", fmt.Sprint("-cycle-names=", names), fmt.Sprint("-cycle-sites=", sites), "-cycle-result="+path)
	if err != nil {
		return r, err
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return r, err
	}
	return r, json.Unmarshal(data, &r)
}
