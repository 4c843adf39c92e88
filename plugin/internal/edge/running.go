package edge

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/listen"
	"github.com/activedns/activedns/internal/querylog"
	"github.com/activedns/activedns/internal/socket"
)

const (
	// syncWait is how long an observer may hold up a reload, the exit or a report.
	syncWait = time.Second
	// showLossFor is how long after its last loss an observer counts as a problem.
	showLossFor = 10 * time.Minute
)

// running is what outlives the instances of CoreDNS, which overlap during a reload.
var running = process{listeners: map[string]*listener{}, sockets: map[place]owned{}}

type process struct {
	sync.Mutex // guards the rest; no query takes it
	instances  []*instance
	listeners  map[string]*listener
	sockets    map[place]owned
}

func (p *process) forget(gone func(*instance) bool) {
	p.instances = slices.DeleteFunc(p.instances, func(inst *instance) bool {
		if gone(inst) {
			inst.stop()
		}
		return gone(inst)
	})
}

// FlushCaches drops the names that match from every cache directive. It returns the
// number of replies dropped, and whether there is any such directive.
func FlushCaches(match func(name string) bool) (dropped int, found bool) {
	running.Lock()
	defer running.Unlock()
	for _, inst := range running.instances {
		for _, cache := range inst.caches {
			dropped, found = dropped+cache.Flush(match), true
		}
	}
	return dropped, found
}

// QueryLogs returns that of each server block that has one.
func QueryLogs() []*querylog.Log {
	running.Lock()
	defer running.Unlock()
	if len(running.instances) == 0 {
		return nil
	}
	return slices.Collect(maps.Values(running.instances[0].queryLogs))
}

// SyncCounts waits until the queries so far have been counted.
func SyncCounts() {
	counts.Sync(syncWait)
	unsettled.settle()
}

// LaneStatus returns the addresses at which the lane answers, and a sentence for each
// kind of query that it leaves alone and each bound that it has reached.
func LaneStatus() (active, aside []string) {
	running.Lock()
	defer running.Unlock()
	for addr := range running.listeners {
		active = append(active, addr)
	}
	for _, inst := range running.instances {
		if inst.noLane != "" {
			aside = append(aside, inst.noLane)
			continue
		}
		aside = append(aside, inst.Notes...)
		for _, l := range inst.lanes {
			if n := l.Dropped(); n > 0 {
				aside = append(aside, fmt.Sprintf("it has dropped %d queries, since they came faster than they could be resolved", n))
			}
		}
		if n := inst.replies().Displaced(); n > 0 {
			aside = append(aside, fmt.Sprintf("its memory has been too full for %d replies", n))
		}
	}
	if len(active)+len(aside) == 0 {
		aside = append(aside, "no block that resolves has a UDP listener")
	}
	slices.Sort(active)
	slices.Sort(aside)
	return active, slices.Compact(aside)
}

// Problems has a sentence for each bound of the listeners that has been reached of late,
// and each observer that has lost records.
func Problems() []string {
	problems := running.problems()
	for _, queue := range queues {
		if lost, last := queue.Lost(); lost > 0 && time.Since(last) < showLossFor {
			problems = append(problems, fmt.Sprintf("The records of %d answers are missing from the %s, which could not keep up. The answers were not delayed.", lost, queue.Name))
		}
	}
	return problems
}

func (p *process) problems() (problems []string) {
	p.Lock()
	defer p.Unlock()
	problems = absentAddrs(p.sockets)
	for _, l := range p.sockets {
		problems = append(problems, l.Problems()...)
	}
	for _, inst := range p.instances {
		if time.Since(time.Unix(0, inst.lastOverload.Load())) < listen.ShowFor {
			problems = append(problems, "Too many queries have been in progress at once. Those of the clients with the most were turned away.")
		}
	}
	slices.Sort(problems)
	return append(slices.Compact(problems), p.overflows()...)
}

// overflows names the addresses at which the kernel has dropped queries, where a larger
// buffer could be had.
func (p *process) overflows() (problems []string) {
	lost := map[string]uint64{}
	for at, l := range p.sockets {
		lost[at.addr] += l.Overflow()
	}
	for addr, l := range p.listeners {
		lost[strings.TrimPrefix(addr, "dns://")] += l.Overflow()
	}
	for _, addr := range slices.Sorted(maps.Keys(lost)) {
		if lost[addr] > 0 {
			problems = append(problems, fmt.Sprintf("The kernel has dropped %d packets at %s, whose buffer is small. Raise net.core.rmem_max to %d, and restart.", lost[addr], addr, socket.Buffer))
		}
	}
	return problems
}
