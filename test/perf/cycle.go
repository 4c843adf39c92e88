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
}

// cycle runs TestCycle, since only a test can have simulated time.
func cycle(b *bench) error {
	if err := pin(b.cores.server, b.cores.load); err != nil {
		return err
	}
	log.Printf("cycle: simulating %s names", count(b.cycleNames))
	path := filepath.Join(b.dir, "cycle.json")
	// The test is built first, because "go test" would leave it running if interrupted.
	test := filepath.Join(b.dir, "cycle.test")
	if err := harness.Execute("go", "test", "-c", "-o", test, harness.Module+"/test/perf"); err != nil {
		return err
	}
	if err := harness.Execute(test, "-test.run=^TestCycle$", "-test.timeout=30m", fmt.Sprint("-cycle-names=", b.cycleNames), "-cycle-result="+path); err != nil {
		return err
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	var r cycleResult
	if err := json.Unmarshal(data, &r); err != nil {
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
