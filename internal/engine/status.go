package engine

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/table"
)

// censusRest makes counting the table take at most this fraction of one core,
// however often it is asked for.
const censusRest = 20

// censusWait is well within the five seconds that CoreDNS gives a scrape.
const censusWait = 2 * time.Second

var families = []table.Family{table.IPv4, table.IPv6}

// Status is the state of an engine. Its JSON is that of the admin API.
type Status struct {
	Mode     string `json:"mode"`
	Role     Role   `json:"role"`
	Duty     Duty   `json:"duty"`
	Measurer string `json:"measurer,omitempty"` // the holder of the lease
	Site     string `json:"site"`
	Store    string `json:"store"`
	Census
	Work
	Evictions int      `json:"evictions"`
	Families  []Family `json:"families"`
	Orders    []Order  `json:"orders"`
	Problems  []string `json:"problems"`
}

// Work is how the worker is doing, on whichever server runs it.
type Work struct {
	// Measuring is true while there are names to work through.
	Measuring bool `json:"measuring"`
	Queued    int  `json:"queued"`
	// Jobs is the size of a whole cycle: one for each name and family.
	Jobs      int        `json:"jobs"`
	Resolvers []Resolver `json:"resolvers"`
	// Discovery is nil unless the worker also asks name servers.
	Discovery *Resolver `json:"discovery,omitempty"`
}

// Census counts what the table holds.
type Census struct {
	Names struct {
		Steered   int `json:"steered"`
		Unchanged int `json:"unchanged"` // measured, and the owner's answer passes
		LeftAlone int `json:"left_alone"`
		Pending   int `json:"pending"`
	} `json:"names"`
	Addresses struct {
		Served   int `json:"served"`
		Proven   int `json:"proven"` // and not served
		Failed   int `json:"failed"`
		Unproven int `json:"unproven"`
	} `json:"addresses"`
	// The means over the steered records.
	OwnerRTT  Millis `json:"owner_rtt_ms"`
	ServedRTT Millis `json:"served_rtt_ms"`
}

// Family is how one address family is probed.
type Family struct {
	Family    string         `json:"family"`
	Ping      probe.PingMode `json:"ping"`
	ICMPFault bool           `json:"icmp_fault"`
	TCPFault  bool           `json:"tcp_fault"`
	Suspended bool           `json:"suspended"`
}

// Resolver is how one public resolver has been doing.
type Resolver struct {
	Name     string `json:"name"`
	Asked    uint64 `json:"asked"`
	Answered uint64 `json:"answered"`
	Slowed   bool   `json:"slowed"`
}

// Millis is a time in milliseconds.
type Millis float64

func millis(d time.Duration) Millis { return Millis(d.Microseconds()) / 1000 }

func (m Millis) String() string { return fmt.Sprintf("%.1f ms", float64(m)) }

// Status reports on the engine.
func (e *Engine) Status() Status {
	post, now := e.keeper.post.Load(), e.host.Now()
	s := Status{
		Mode: "steer", Role: e.cfg.Role, Duty: post.duty, Measurer: post.holder,
		Site: e.cfg.Storage.Site, Store: e.keeper.store.String(), Problems: []string{},
		Work: post.pulse.Work, Evictions: len(e.Evictions()), Census: e.count(), Orders: e.Orders(),
	}
	if post.duty != following {
		s.Work = e.workDone()
	}
	if e.cfg.Shadow {
		s.Mode = "shadow"
	}
	if problem := e.keeper.problem.Load(); problem != nil {
		s.Problems = append(s.Problems, *problem)
	}
	if problem := e.keeper.scribe.problem.Load(); problem != nil {
		s.Problems = append(s.Problems, *problem)
	}
	if e.leads() {
		s.Problems = append(s.Problems, e.roster.unreadSeeds()...)
	}
	if e.sockets != nil && e.cfg.Role != RoleServe {
		for _, addr := range e.sockets.UnusableSources() {
			s.Problems = append(s.Problems, fmt.Sprintf("This host does not have the source address %s, so nothing of its family is measured.", addr))
		}
	}
	unheard := post.duty == following && now.After(post.until)
	if unheard && e.cfg.Role == RoleServe {
		s.Problems = append(s.Problems, "No server that measures has been heard from for 90 seconds, so nothing is steered. "+
			"Start one with role all or measure on this store and site.")
	}
	// A server that is about to take the lease has its work still before it.
	heir := post.duty == following && post.holder == "" && e.cfg.Role != RoleServe
	s.Measuring = s.Measuring || heir
	for _, family := range families {
		faults := e.faults(family, now)
		if heir && post.until.IsZero() {
			faults = monitor.Faults{} // it has only just started, and no probe has failed
		}
		s.Families = append(s.Families, Family{family.String(), e.PingMode(family), faults.ICMP, faults.TCP, faults.Suspended()})
		if faults != (monitor.Faults{}) && !unheard {
			s.Problems = append(s.Problems, faultText(family, faults))
		}
	}
	if len(s.Resolvers) > 0 && !slices.ContainsFunc(s.Resolvers, func(r Resolver) bool { return !r.Slowed }) {
		s.Problems = append(s.Problems, "No public resolver keeps up with our queries, so few new addresses are found.")
	}
	return s
}

func (e *Engine) workDone() Work {
	discovered := e.worker.Discovered()
	w := Work{Measuring: e.leads() && !e.roster.seeded.Load(), Queued: e.queue.len() + discovered.Waiting, Jobs: len(families) * e.roster.len()}
	if e.cfg.Discover.ECS {
		w.Discovery = discoveryWork(discovered)
	}
	w.Measuring = w.Measuring || w.Queued > 0
	for _, health := range e.worker.Health() {
		w.Resolvers = append(w.Resolvers, Resolver(health))
	}
	return w
}

// PingMode reports how the addresses of a family are pinged.
func (e *Engine) PingMode(family table.Family) probe.PingMode {
	if e.sockets == nil {
		return "simulated"
	}
	return e.sockets.PingMode(family == table.IPv6)
}

// Evictions returns the history, the oldest first. The caller must not change it.
func (e *Engine) Evictions() []table.Eviction {
	history, oldest := e.table.History(), e.host.Now().Add(-table.HistoryAge)
	for len(history) > 0 && history[0].Time.Before(oldest) {
		history = history[1:]
	}
	return history
}

func faultText(family table.Family, faults monitor.Faults) string {
	switch {
	case faults.Suspended():
		return fmt.Sprintf("No probe gets through over %s, so the fault is in our own network. "+
			"Nothing is evicted, and steering of that family is suspended until it passes.", family)
	case faults.TCP:
		return fmt.Sprintf("TCP probes over %s fail everywhere, or a transparent proxy answers them. Pings are used instead.", family)
	}
	return fmt.Sprintf("Pings over %s fail everywhere. TCP handshakes are used instead.", family)
}

type censusCache struct {
	mu       sync.Mutex
	last     Census
	until    time.Time
	counting chan struct{} // closed when the count under way ends
}

// The states of a name, each of which outweighs those before it in the other family.
const (
	namePending = iota
	nameLeftAlone
	nameUnchanged
	nameSteered
)

// count gives the last census if a new one takes long, so that a scrape of a large
// table does not time out.
func (e *Engine) count() Census {
	c := &e.census
	c.mu.Lock()
	if began := time.Now(); c.counting == nil && !began.Before(c.until) {
		c.counting = make(chan struct{})
		go func() {
			census := e.takeCensus()
			c.mu.Lock()
			defer c.mu.Unlock()
			close(c.counting)
			c.last, c.until, c.counting = census, time.Now().Add(time.Since(began)*censusRest), nil
		}()
	}
	counting := c.counting
	c.mu.Unlock()
	if counting != nil {
		select {
		case <-counting:
		case <-time.After(censusWait):
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.last
}

func (e *Engine) takeCensus() Census {
	var c Census
	var owner, served, steered time.Duration
	states := map[string]int{}
	for record := range e.table.All() {
		state, d := namePending, e.Steering.Decide(record)
		switch {
		case d.Steered():
			state = nameSteered
		case record.Status == table.Ready && !record.Measured.IsZero():
			state = nameUnchanged
		case record.Status != table.Ready && record.Status != table.Pending:
			state = nameLeftAlone
		}
		states[record.Name] = max(states[record.Name], state)
		if d.Steered() && d.OwnerRTT > 0 {
			owner, served, steered = owner+d.OwnerRTT, served+d.RTT, steered+1
		}
		c.countAddresses(record, d.Addrs)
	}
	counts := [...]*int{&c.Names.Pending, &c.Names.LeftAlone, &c.Names.Unchanged, &c.Names.Steered}
	for _, state := range states {
		*counts[state]++
	}
	c.OwnerRTT, c.ServedRTT = millis(owner/max(steered, 1)), millis(served/max(steered, 1))
	return c
}

func (c *Census) countAddresses(record *table.Record, served []netip.Addr) {
	for _, candidate := range record.Candidates {
		switch {
		case slices.Contains(served, candidate.Addr):
			c.Addresses.Served++
		case candidate.Proof.State == table.Proven:
			c.Addresses.Proven++
		case candidate.Proof.State == table.Unproven:
			c.Addresses.Unproven++
		default:
			c.Addresses.Failed++
		}
	}
}
