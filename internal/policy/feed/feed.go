// Package feed keeps a list or a policy zone current, from a file, a URL or a primary.
// A new version is loaded beside the old one and swapped in. One that is refused leaves
// the old one in force, and the last good one is kept on disk for the next start.
package feed

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/policy/rules"
	"github.com/activedns/activedns/internal/transfer"
)

// largeSet is the size from which the memory that a load has used is given back at once.
const largeSet = 100_000

var errEmpty = errors.New("it is empty")

// Source says where a feed comes from: a File, a URL or Primaries.
type Source struct {
	Zone      string // that of an RPZ, with a final dot; empty for a list
	File, URL string
	Refresh   time.Duration // of a URL
	Primaries []netip.AddrPort
	Key       transfer.Key
}

// String leaves out a URL's password and query, where keys are put.
func (s Source) String() string {
	where := s.File
	if u, err := url.Parse(s.URL); s.URL != "" && err == nil {
		where = u.Scheme + "://" + u.Host + u.EscapedPath()
	} else if s.Primaries != nil {
		where = "primary " + strings.Trim(fmt.Sprint(s.Primaries), "[]")
	}
	if s.Zone == "" {
		return "list " + where
	}
	return "rpz " + strings.TrimSuffix(s.Zone, ".") + " " + where
}

// Host is what a feed needs of its process.
type Host struct {
	Dir    string // for the copies
	Now    func() time.Time
	Client *http.Client
	Log    environ.Logger
	// Changed is called once a new version is in force.
	Changed func()
}

// Feed is one source, and the version of it that is in force.
type Feed struct {
	Source
	host  Host
	copy  keptCopy
	set   atomic.Pointer[rules.Set]
	run   func(context.Context)
	file  *fileFeed     // nil if it is none
	tried chan struct{} // closed once there is a version, or the first try has failed

	mu    sync.Mutex // guards state
	state State
}

// State is how a feed stands.
type State struct {
	// Updated is when the version in force was last known to be current, or for a file
	// when it was written. It is zero if there is none.
	Updated time.Time
	Err     error // why the last try changed nothing
	// Unkept is why the version in force has no copy on disk.
	Unkept error
}

// Open loads what is at hand: a file, or else the copy. It fails only for a file that
// is unusable and has no copy.
func Open(source Source, host Host) (*Feed, error) {
	f := &Feed{Source: source, host: host, copy: copyOf(source, host.Dir), tried: make(chan struct{})}
	f.set.Store(new(rules.Set))
	f.copy.sweep()
	switch {
	case source.Primaries != nil:
		f.run = openTransfer(f).run
	case source.URL != "":
		f.run = f.followURL
		f.restore()
	default:
		f.file = &fileFeed{Feed: f}
		f.run = f.file.run
		return f, f.file.open()
	}
	return f, nil
}

// Run follows the source until ctx ends.
func (f *Feed) Run(ctx context.Context) { f.run(ctx) }

// Reread takes in a file that has changed, and does not wait for it to settle.
func (f *Feed) Reread() {
	if f.file != nil {
		f.file.poll(true)
	}
}

// Set returns the version in force, which may be empty. It takes no lock.
func (f *Feed) Set() *rules.Set { return f.set.Load() }

// Tried is closed once there is a version in force, or the first try has failed.
func (f *Feed) Tried() <-chan struct{} { return f.tried }

// State may be called by any goroutine.
func (f *Feed) State() State {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.state
}

// Problems has a sentence for each thing that is wrong.
func (f *Feed) Problems() (problems []string) {
	state := f.State()
	if state.Err != nil {
		problems = append(problems, f.refusal(state))
	}
	if state.Unkept != nil {
		problems = append(problems, fmt.Sprintf("No copy of the %s can be kept for the next start: %v.", f.Source, state.Unkept))
	}
	return problems
}

func (f *Feed) refusal(state State) string {
	outcome := "nothing of it is in force"
	if !state.Updated.IsZero() {
		outcome = "that of " + state.Updated.UTC().Format(time.RFC3339) + " stays in force"
	}
	return plaintext.Printable(fmt.Sprintf("The %s cannot be taken, so %s: %v.", f.Source, outcome, state.Err))
}

func (f *Feed) update(change func(*State)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.state
	change(&f.state)
	if err := f.state.Err; err != nil && (before.Err == nil || before.Err.Error() != err.Error()) {
		f.host.Log.Warningf("%s", f.refusal(f.state))
	}
	if before.Err == nil && before.Updated.IsZero() && (f.state.Err != nil || !f.state.Updated.IsZero()) {
		select {
		case <-f.tried:
		default:
			close(f.tried)
		}
	}
}

func (f *Feed) fail(err error) { f.update(func(s *State) { s.Err = err }) }

// publish puts a version in force.
func (f *Feed) publish(set *rules.Set, updated time.Time) {
	f.set.Store(set)
	f.host.Changed()
	f.update(func(s *State) { s.Updated, s.Err = updated, nil })
}

// loaded is publish for a version that has been read whole.
func (f *Feed) loaded(set *rules.Set, updated time.Time) {
	f.publish(set, updated)
	if entries := plaintext.Plural(set.Size, "entry", "entries"); set.Unused.Count > 0 {
		f.host.Log.Warningf("The %s has %s; %s", f.Source, entries, set.Unused)
	} else if set.Size == 0 {
		f.host.Log.Warningf("The %s is empty", f.Source)
	} else {
		f.host.Log.Infof("The %s has %s", f.Source, entries)
	}
	if set.Size >= largeSet {
		go debug.FreeOSMemory()
	}
}

// shrunk is the error of a version that may have been cut short.
type shrunk struct {
	from, to int
	remedy   string
}

func (s shrunk) Error() string {
	if s.to == 0 {
		return fmt.Sprintf("%v, where it had %d entries; if that is meant, %s", errEmpty, s.from, s.remedy)
	}
	return fmt.Sprintf("it has shrunk from %d entries to %d; if that is meant, %s", s.from, s.to, s.remedy)
}

// admit refuses a version with less than half the entries of the last good one. The
// operator waives that by removing the copy.
func (f *Feed) admit(set *rules.Set) error {
	before, remedy := f.copy.entries(), "remove "+f.copy.path
	if f.State().Unkept != nil {
		before, remedy = f.Set().Size, "restart the server"
	}
	switch {
	case set.Size == 0 && set.Unused.Count > 0:
		return fmt.Errorf("it has no entry, and %s", set.Unused)
	case 2*set.Size < before:
		return shrunk{before, set.Size, remedy}
	}
	return nil
}

// waived reports whether the operator has removed the copy to let a version in.
func (f *Feed) waived() bool {
	_, err := os.Stat(f.copy.path)
	state := f.State()
	return errors.Is(err, fs.ErrNotExist) && state.Unkept == nil && errors.As(state.Err, new(shrunk))
}
