package zonecopy

import (
	"context"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/clock"
)

const (
	// pollEvery is how often a zone's files are looked at. One that has changed is read
	// once it has stayed the same for that long, so that none is read half written.
	pollEvery = 500 * time.Millisecond
	// A file that loses more than half of at least guardedRecords, and keeps its serial,
	// has most likely been cut short.
	guardedRecords = 20
)

// Update is how an attempt to bring a copy up to date ended.
type Update uint8

// The updates.
const (
	Loaded Update = iota // from a file
	Full
	Difference
	Failed
)

// Host is what a Copy needs of the recursor. Only StateDir may be left out.
type Host struct {
	StateDir string
	Now      func() time.Time
	Dial     func(context.Context, netip.AddrPort) (net.Conn, error)
	Warn     func(string)
	Updated  func(Update)
}

// Copy is a zone that is kept up to date. It is safe for concurrent use.
type Copy struct {
	zone  campus.Zone
	host  Host
	data  atomic.Pointer[Data] // nil while there is none, or it has expired
	tried chan struct{}        // closed once there is data, or a first transfer has failed

	mu     sync.Mutex // guards status
	status campus.Status
}

// Open returns the copy of a File or a Secondary, with whatever is on the disk. It is
// kept up to date until ctx ends.
func Open(ctx context.Context, z campus.Zone, host Host) *Copy {
	c := &Copy{zone: z, host: host, tried: make(chan struct{}), status: campus.Status{State: campus.Loading}}
	if z.Kind == campus.Secondary {
		newSecondary(c).start(ctx)
		return c
	}
	read := c.load()
	close(c.tried)
	last := read.stamps
	go clock.Every(ctx, pollEvery, func() {
		now := read.now()
		if !maps.Equal(now, read.stamps) && maps.Equal(now, last) {
			read = c.load()
		}
		last = now
	})
	return c
}

// Data returns the version in force, or nil.
func (c *Copy) Data() *Data { return c.data.Load() }

// Tried returns a channel that is closed once it is of no use to wait for a first version.
func (c *Copy) Tried() <-chan struct{} { return c.tried }

// Status leaves out the zone's name, kind and source.
func (c *Copy) Status() campus.Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.status
}

// put brings a version into force, or none.
func (c *Copy) put(data *Data) {
	if old := c.data.Swap(data); old != nil {
		old.Ended.Add(1)
	}
}

// report sets the status, and logs a problem when it begins and when it ends.
func (c *Copy) report(cause error, updated, expires time.Time) {
	status := campus.Status{State: campus.OK, Updated: updated, Expires: expires}
	data := c.Data()
	if data != nil {
		status.Serial, status.Records = data.SOA.Serial, data.records
	}
	switch {
	case cause == nil:
	case data != nil:
		status.State = campus.Degraded
		status.Problem = fmt.Sprintf("The zone %q stays at serial %d, since %v.", c.zone.Name, status.Serial, cause)
	case c.zone.Private():
		status.State = campus.Failing
		status.Problem = fmt.Sprintf("The names in the zone %q fail, since %v.", c.zone.Name, cause)
	default:
		status.State = campus.Degraded
		status.Problem = fmt.Sprintf("The root servers are asked in place of our copy of the root, since %v.", cause)
	}
	c.mu.Lock()
	before := c.status
	c.status = status
	c.mu.Unlock()
	switch {
	// A network error names a new port each time.
	case cause != nil && (status.State != before.State || c.zone.Kind == campus.File):
		c.host.Warn(status.Problem)
	case cause == nil && before.Problem != "":
		c.host.Warn(fmt.Sprintf("The zone %q is up to date again, at serial %d.", c.zone.Name, status.Serial))
	}
}

func (c *Copy) load() *fileSet {
	files, old := new(fileSet), c.Data()
	data, note, err := files.read(c.zone.Name, c.zone.Path)
	if err == nil && old != nil && old.records >= guardedRecords && data.records < old.records/2 && data.SOA.Serial == old.SOA.Serial {
		err = fmt.Errorf("%s has gone from %d records to %d; if that is meant, raise its serial", c.zone.Path, old.records, data.records)
	}
	if err != nil {
		c.host.Updated(Failed)
		c.report(fmt.Errorf("its file is refused: %w", err), c.Status().Updated, time.Time{})
		return files
	}
	if note != "" && old != nil { // the first time, the check of the Corefile has said so
		c.host.Warn(note)
	}
	c.put(data)
	c.host.Updated(Loaded)
	c.report(nil, c.host.Now(), time.Time{})
	return files
}
