package zonecopy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/atomicfile"
	"github.com/activedns/activedns/internal/transfer"
)

// secondary is the transfer.Consumer of a Copy.
type secondary struct {
	*Copy
	*draft
	path     string // of the stored copy; empty if none is kept
	follower *transfer.Follower
	saved    *Data
	unsaved  bool // the last try to save has failed

	mu      sync.Mutex // guards the rest, and keeps the expiry from crossing a check's end
	held    *Data      // the latest version, even if it has expired
	expiry  *time.Timer
	settled func()
}

func newSecondary(c *Copy) *secondary {
	s := &secondary{Copy: c, settled: sync.OnceFunc(func() { close(c.tried) })}
	if c.host.StateDir != "" {
		s.path = storedPath(c.host.StateDir, c.zone)
	}
	return s
}

func (s *secondary) start(ctx context.Context) {
	config := transfer.Config{
		Zone: s.zone.Name, Primaries: s.zone.Primaries, Key: s.zone.Key, Now: s.host.Now, Dial: s.host.Dial, Changed: s.checked,
		// A difference may delete every record and add another.
		Limits: transfer.Limits{Records: 2 * maxRecords, Bytes: maxStored},
	}
	switch stored, err := readStored(s.zone.Name, s.path); {
	case err == nil:
		s.held, s.saved = stored, stored
		config.SOA, config.Confirmed = stored.SOA, time.Unix(0, stampOf(s.path).modified)
	case !errors.Is(err, fs.ErrNotExist):
		s.host.Warn(fmt.Sprintf("The stored copy of the zone %q in %s is not used: %v", s.zone.Name, s.path, err))
	}
	s.follower = transfer.New(config, s)
	if s.held != nil && !s.follower.State().Expired {
		s.review()
	}
	go func() {
		s.follower.Run(ctx)
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.expiry != nil {
			s.expiry.Stop()
		}
	}()
}

func (s *secondary) Begin(kind transfer.Kind) {
	s.draft = newDraft(s.zone.Name)
	if kind == transfer.Difference {
		s.draft = s.held.revise()
	}
}

func (s *secondary) Abort() { s.draft = nil }

func (s *secondary) Commit(soa *dns.SOA) error {
	if err := s.Add(dns.Copy(soa)); err != nil {
		return err
	}
	data, err := s.finish()
	if err != nil {
		return err
	}
	update := Full
	if s.shared {
		update = Difference
	}
	// The check may yet wait for a primary that is down, and clients need not.
	s.mu.Lock()
	s.held, s.draft = data, nil
	s.put(data)
	s.mu.Unlock()
	s.settled()
	s.host.Updated(update)
	s.save(s.host.Now())
	return nil
}

func (s *secondary) checked(state transfer.State) {
	if state.Err != nil {
		s.host.Updated(Failed)
	}
	s.save(state.Confirmed)
	s.review()
}

// review takes the zone out of force or back into it, as its expiry says.
func (s *secondary) review() {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.settled()
	if s.expiry != nil {
		s.expiry.Stop()
	}
	state := s.follower.State()
	cause := state.Err
	if cause != nil {
		cause = fmt.Errorf("no primary gives it (%w)", cause)
	}
	switch {
	case s.held == nil:
	case state.Expired:
		s.put(nil)
		cause = fmt.Errorf("it expired at %s", state.Expires.UTC().Format(time.RFC3339))
		if state.Err != nil {
			cause = fmt.Errorf("%w and no primary gives it (%w)", cause, state.Err)
		}
	default:
		if s.Data() == nil {
			again := *s.held
			again.Ended = new(atomic.Uint64)
			s.put(&again)
		}
		s.expiry = time.AfterFunc(state.Expires.Sub(s.host.Now()), s.review)
	}
	s.report(cause, state.Confirmed, state.Expires)
}

func (s *secondary) save(confirmed time.Time) {
	if s.path == "" || s.held == nil {
		return
	}
	var err error
	if s.saved != s.held || stampOf(s.path) == (stamp{}) {
		err = atomicfile.Write(s.path, s.held.encode())
	}
	if err == nil {
		s.saved, err = s.held, os.Chtimes(s.path, confirmed, confirmed)
	}
	if err != nil && !s.unsaved {
		s.host.Warn(fmt.Sprintf("The zone %q cannot be saved, so after a restart it will need its primaries: %v", s.zone.Name, err))
	}
	s.unsaved = err != nil
}
