package admin

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/fleet"
	"github.com/activedns/activedns/internal/orders"
	"github.com/activedns/activedns/internal/policy"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

// totalsWait is well within the five seconds that CoreDNS gives a scrape.
const totalsWait = 2 * time.Second

// Status is the reply of GET /api/status.
type Status struct {
	Mode     string       `json:"mode"`
	Role     fleet.Role   `json:"role"`
	Duty     fleet.Duty   `json:"duty"`
	Measurer string       `json:"measurer,omitempty"` // the holder of the lease
	Site     string       `json:"site"`
	Groups   []string     `json:"groups,omitempty"`
	Sources  []netip.Addr `json:"sources,omitempty"`
	Store    string       `json:"store"`
	Queries  Queries      `json:"queries"`
	Totals
	fleet.Work
	Evictions int            `json:"evictions"`
	Families  []Family       `json:"families"`
	Orders    []orders.Order `json:"orders"`
	Problems  []string       `json:"problems"`

	// These are the whole process's, so a Site leaves them empty.
	FastLane FastLane        `json:"fast_lane"`
	Zones    []campus.Status `json:"zones"`
	Policies []policy.Report `json:"policies"`
	// Sites has each of several. The fields above are those of the one that was asked for, or the first.
	Sites []Status `json:"sites,omitempty"`
}

// Family is how one address family is probed.
type Family struct {
	Family    string         `json:"family"`
	Ping      probe.PingMode `json:"ping"`
	ICMPFault bool           `json:"icmp_fault"`
	TCPFault  bool           `json:"tcp_fault"`
	Suspended bool           `json:"suspended"`
}

func (a api) status(*http.Request) (Status, error) {
	a.SyncCounts()
	sites := a.Sites()
	all := make([]Status, len(sites))
	var reading sync.WaitGroup
	for i, site := range sites {
		reading.Go(func() { all[i] = site.Status() })
	}
	reading.Wait()
	at := slices.Index(sites, a.site)
	if at < 0 {
		return Status{}, errors.New("the server is reloading; try again")
	}
	status := all[at]
	status.FastLane, status.Zones, status.Policies, status.Problems = a.FastLane(), a.Zones(), a.Policies(), []string{}
	for i, site := range sites {
		for _, problem := range all[i].Problems {
			if slices.Contains(a.sites, site) {
				status.Problems = append(status.Problems, a.about(site, problem))
			}
		}
	}
	status.Problems = append(status.Problems, a.Problems()...)
	if len(all) > 1 {
		status.Sites = all
	}
	return status, nil
}

// Status reports on the engine.
func (s *Site) Status() Status {
	standing, now, mayProbe := s.Fleet.Standing(), s.Now(), s.Config.Role != fleet.RoleServe
	status := Status{
		Mode: "steer", Role: s.Config.Role, Duty: standing.Duty, Measurer: standing.Holder,
		Site: s.Name(), Groups: s.Groups, Sources: s.Config.Sources, Queries: s.Queries(),
		Store: s.Store.Backend.String(), Problems: s.Store.Problems(),
		Work: s.Fleet.Work(), Evictions: len(s.Evictions()), Totals: s.totals.get(totalsWait, s.countTable), Orders: s.Orders.InForce(),
	}
	problem := func(text ...string) { status.Problems = append(status.Problems, text...) }
	if s.Config.Shadow {
		status.Mode = "shadow"
	}
	if standing.Duty == fleet.Leading {
		problem(s.Scheduler.Problems()...)
	}
	if s.Sockets != nil && mayProbe {
		for _, addr := range s.Sockets.UnusableSources() {
			problem(fmt.Sprintf("This host does not have the source address %s, so nothing of its family is measured.", addr))
		}
	}
	unheard := standing.Duty == fleet.Following && now.After(standing.Until)
	if unheard && !mayProbe {
		problem("No server that measures has been heard from for 90 seconds, so nothing is steered. " +
			"Start one with role all or measure on this store and site.")
	}
	justStarted := unheard && mayProbe && standing.Holder == "" && standing.Until.IsZero()
	for _, family := range []table.Family{table.IPv4, table.IPv6} {
		faults := s.Fleet.Faults(family, now)
		if justStarted {
			faults = monitor.Faults{} // no probe has failed
		}
		status.Families = append(status.Families, Family{family.String(), s.PingMode(family), faults.ICMP, faults.TCP, faults.Suspended()})
		if faults.Any() && !unheard {
			problem(engine.FaultText(family, faults))
		}
	}
	if !unheard {
		problem(slices.DeleteFunc(status.Watch.Problems(), func(text string) bool { return text == "" })...)
	}
	if len(status.Resolvers) > 0 && !slices.ContainsFunc(status.Resolvers, func(r fleet.Resolver) bool { return !r.Slowed }) {
		problem("No public resolver keeps up with our queries, so few new addresses are found.")
	}
	return status
}

// Counts is this server's own work since its options last changed. Unlike Work,
// it never repeats the leader's, so it can be summed over a fleet.
type Counts struct {
	Probes          probe.Counts
	Monitor         monitor.Counts
	Asked, Answered uint64 // queries to the public resolvers
	Discovered      worker.Discovered
	Withheld        int
	StoreUp         bool
}

// Counts reports the work done.
func (s *Site) Counts() Counts {
	c := Counts{
		Probes: s.Monitor.Probes(), Monitor: s.Monitor.Counts(), Discovered: s.Worker.Discovered(),
		Withheld: len(s.Table.Withheld()), StoreUp: len(s.Store.Problems()) == 0,
	}
	for _, health := range s.Worker.Health() {
		c.Asked, c.Answered = c.Asked+health.Asked, c.Answered+health.Answered
	}
	return c
}
