// Package querylog writes a line of JSON for each query. It is an observer, so a full
// disk or a slow reader costs lines, which are counted, and never an answer.
package querylog

import (
	"bytes"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/top"
)

const (
	// flushEvery is how long a line waits, unless flushSize bytes do.
	flushEvery, flushSize = 200 * time.Millisecond, 256 << 10
	// maxWaiting is the bytes that may wait for a stalled file: three seconds of 20,000 queries.
	maxWaiting = 16 << 20
	// closeWait is how long a stalled file may hold up the exit.
	closeWait = 2 * time.Second
	// maxClients are ranked for an hour.
	maxClients = 16_384
	// showLossFor is how long after its last loss a file counts as a problem.
	showLossFor = 10 * time.Minute
)

var unwritten atomic.Uint64

// Unwritten returns how many lines have left the Queue, and been lost by any file.
func Unwritten() uint64 { return unwritten.Load() }

// Sink is where whole lines go.
type Sink interface {
	// Write returns how many bytes of whole lines it has written.
	Write(lines []byte) (int, error)
	// Close lets go of a file. The next Write opens it again.
	Close()
}

// File gathers lines, and has one goroutine write them to a sink.
type File struct {
	name   string
	warn   func(string)
	wake   chan struct{}
	reopen atomic.Bool
	stop   chan struct{}
	ended  chan struct{}

	mu        sync.Mutex // guards the rest; only observers and the writer take it
	waiting   []byte
	clients   top.Window[netip.Prefix]
	stamp     []byte
	stampedAt int64
	lost      uint64
	lastLoss  time.Time
	cause     string // of the last loss
	fault     string // why the last write failed
}

// Start returns a file that is being written until Close. warn hears of each new fault.
func Start(name string, sink Sink, warn func(string)) *File {
	f := &File{name: name, warn: warn, wake: make(chan struct{}, 1), stop: make(chan struct{}), ended: make(chan struct{})}
	go f.run(sink)
	return f
}

// hasRoom counts a line as lost if there is none. The lock is held.
func (f *File) hasRoom() bool {
	switch {
	case len(f.waiting) >= maxWaiting:
		f.lose(1, "it is not read or written quickly enough")
		return false
	case len(f.waiting) >= flushSize:
		select {
		case f.wake <- struct{}{}:
		default:
		}
	}
	return true
}

func (f *File) lose(lines int, cause string) {
	unwritten.Add(uint64(lines))
	f.lost, f.lastLoss, f.cause = f.lost+uint64(lines), time.Now(), cause
}

func (f *File) run(sink Sink) {
	defer close(f.ended)
	defer sink.Close()
	ticker := time.NewTicker(flushEvery)
	defer ticker.Stop()
	var lines []byte
	for going := true; going; {
		select {
		case <-ticker.C:
		case <-f.wake:
		case <-f.stop:
			going = false
		}
		if f.reopen.Swap(false) {
			sink.Close()
		}
		f.mu.Lock()
		lines, f.waiting = f.waiting, lines[:0]
		f.mu.Unlock()
		n, err := sink.Write(lines)
		if err != nil || n > 0 {
			f.wrote(bytes.Count(lines[n:], []byte{'\n'}), err)
		}
		if cap(lines) > 16*flushSize {
			lines = nil // a stall is over
		}
	}
}

func (f *File) wrote(unwritten int, err error) {
	f.mu.Lock()
	before := f.fault
	f.fault = ""
	if err != nil {
		f.fault = err.Error()
	}
	if unwritten > 0 {
		f.lose(unwritten, f.fault)
	}
	f.mu.Unlock()
	if err != nil && before == "" {
		f.warn(fmt.Sprintf("The query log %s cannot be written, so its lines are lost: %v", f.name, err))
	}
}

// Clients counts the logged queries of each client, or of its network, since top.Since.
func (f *File) Clients() top.Counts[string] {
	var counts top.Counts[netip.Prefix]
	f.mu.Lock()
	f.clients.AddTo(&counts, time.Now())
	f.mu.Unlock()
	named := top.Counts[string]{}
	for network, n := range counts {
		if network.IsSingleIP() {
			named[network.Addr().String()] = n
		} else {
			named[network.String()] = n
		}
	}
	return named
}

// Reopen has the file opened anew, as after logrotate has moved it.
func (f *File) Reopen() { f.reopen.Store(true) }

// Problem is a sentence if lines have been lost of late, or else empty.
func (f *File) Problem() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.lost > 0 && time.Since(f.lastLoss) < showLossFor:
		return fmt.Sprintf("The query log %s has lost %d lines: %s. No answer was delayed.", f.name, f.lost, f.cause)
	case f.fault != "":
		return fmt.Sprintf("The query log %s cannot be written: %s.", f.name, f.fault)
	}
	return ""
}

// Close writes the lines that wait.
func (f *File) Close() {
	close(f.stop)
	select {
	case <-f.ended:
	case <-time.After(closeWait):
	}
}
