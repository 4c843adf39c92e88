package pools

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	logFormat = 1
	// maxQueries is half as much again as the largest run causes.
	maxQueries = 1_000_000
	maxTargets = 8 * maxResolvers
	maxText    = 200 // characters of a resolver's name, address or error
)

var errFull = fmt.Errorf("there are more than %d queries", maxQueries)

// entry is one line of a saved log, which sets one of its fields.
type entry struct {
	Header *header `json:"log,omitempty"`
	Target *target `json:"resolver,omitempty"`
	Query  *query  `json:"query,omitempty"`
}

type header struct {
	Format    int  `json:"format"`
	Simulated bool `json:"simulated,omitempty"`
}

// target is one resolver in one run. It is logged as the run begins, and again
// with its counts as the run ends.
type target struct {
	Run      runID  `json:"run"`
	Number   int    `json:"number"`
	Name     string `json:"name"`
	Address  string `json:"address"`
	Sent     int    `json:"sent"`
	Answered int    `json:"answered"`
	Error    string `json:"error,omitempty"` // why it was given up, or never answered
}

type targetID struct {
	run    runID
	number int
}

func (t target) id() targetID        { return targetID{t.Run, t.Number} }
func (n probeName) target() targetID { return targetID{n.run, n.resolver} }

// query is one query for the address of a probe's name, as the server saw it.
type query struct {
	Time time.Time  `json:"time"`
	Name probeName  `json:"name"`
	From netip.Addr `json:"from"`
	// ECS tells that it carried a client's subnet. The subnet is not kept.
	ECS bool `json:"ecs,omitempty"`
}

// Log holds what the server saw and what the prober sent. Its zero value is an
// empty log, and it is safe for concurrent use.
type Log struct {
	mu        sync.Mutex
	simulated bool
	targets   []target
	queries   []query
	out       io.Writer
	err       error
}

// NewLog returns a log that also writes each entry to out at once, as a line of
// JSON, unless out is nil.
func NewLog(out io.Writer, simulated bool) *Log {
	l := &Log{out: out}
	l.record(entry{Header: &header{logFormat, simulated}})
	return l
}

// Err tells why entries were lost, if any were. After a failed write, the log
// goes on in memory alone.
func (l *Log) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}

// Empty reports whether the server has seen no query and the prober no answer.
func (l *Log) Empty() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.queries) == 0 && !slices.ContainsFunc(l.targets, func(t target) bool { return t.Answered > 0 })
}

func (l *Log) record(e entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	err := l.keep(e)
	if err == nil && l.out != nil {
		err = json.NewEncoder(l.out).Encode(e)
		if err != nil {
			l.out = nil
		}
	}
	l.err = cmp.Or(l.err, err)
}

func (l *Log) keep(e entry) error {
	switch {
	case e.Header != nil:
		l.simulated = l.simulated || e.Header.Simulated
	case e.Query != nil:
		if len(l.queries) == maxQueries {
			return errFull
		}
		l.queries = append(l.queries, *e.Query)
	default:
		return l.keepTarget(*e.Target)
	}
	return nil
}

func (l *Log) keepTarget(t target) error {
	for i, known := range l.targets {
		if known.id() == t.id() {
			if t.Sent >= known.Sent {
				l.targets[i] = t
			}
			return nil
		}
	}
	if len(l.targets) == maxTargets {
		return fmt.Errorf("there are more than %d resolvers, counting each once a run", maxTargets)
	}
	l.targets = append(l.targets, t)
	return nil
}
