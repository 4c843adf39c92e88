package fleet

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/table"
)

const (
	heartbeatEvery = time.Second
	// maxWithheld bounds a heartbeat. With more withheld, the others stop steering.
	maxWithheld = 20_000
)

// heartbeat is what the leader tells the others besides the table.
type heartbeat struct {
	Withheld map[netip.AddrPort]string `json:"withheld"`
	Faults   [2]monitor.Faults         `json:"faults"`
	Work     Work                      `json:"work"`
	// Afar says that it only measures, and may stand far from the others. It wants their owners' answers.
	Afar bool `json:"afar,omitempty"`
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
	Watch     Watch     `json:"watch"`
}

// Watch is how the monitor is doing.
type Watch struct {
	Watched int `json:"addresses"`
	Sampled int `json:"sampled"`
	// Unwatched counts the records that pass untouched, and would not at ProbeRate.
	Unwatched int     `json:"unwatched_names"`
	ProbeRate float64 `json:"probe_rate_needed"`
	// SlowSweep is the minutes that a sweep takes, if that is longer than it should.
	SlowSweep float64 `json:"slow_sweep_minutes,omitempty"`
	// Proxied counts the addresses for which something near answers handshakes.
	Proxied        int        `json:"proxied_addresses"`
	ProxiedExample netip.Addr `json:"proxied_example,omitzero"`
}

// Problems has a sentence for each kind of trouble, which is empty if there is none.
func (w Watch) Problems() []string { return []string{w.shortage(), w.sweep(), w.proxy()} }

func (w Watch) shortage() string {
	if w.Unwatched == 0 {
		return ""
	}
	return fmt.Sprintf("%d names in use pass untouched, since there are not probes enough to watch their addresses. "+
		"They are the least asked. probe_rate %.0f would cover them.", w.Unwatched, w.ProbeRate)
}

func (w Watch) sweep() string {
	if w.SlowSweep == 0 {
		return ""
	}
	return fmt.Sprintf("A sweep of the proven addresses takes %.0f minutes, which is longer than its interval. "+
		"Those in use are still watched. Raise probe_rate, or the interval of monitor.", math.Ceil(w.SlowSweep))
}

func (w Watch) proxy() string {
	if w.Proxied == 0 {
		return ""
	}
	return fmt.Sprintf("A transparent proxy seems to answer the handshakes with %d addresses, such as %s. "+
		"Only those that answer pings are steered to. Let this server's probes bypass it.", w.Proxied, w.ProxiedExample)
}

// Resolver is how one public resolver has been doing.
type Resolver struct {
	Name     string `json:"name"`
	Asked    uint64 `json:"asked"`
	Answered uint64 `json:"answered"`
	Slowed   bool   `json:"slowed"`
	Silent   bool   `json:"silent"`
}

func (m *Member) beat(ctx context.Context, h heartbeat) error {
	text, err := json.Marshal(h)
	if err != nil {
		return err
	}
	began := time.Now()
	if err := m.cfg.Store.Lead(ctx, string(text)); err != nil {
		return err // the next step beats again, since one that sends nothing would pass for a success
	}
	m.lease.beatAt, m.lease.lastBeat = began, h
	return nil
}

func (m *Member) heartbeat() heartbeat {
	h := heartbeat{Withheld: m.cfg.Table.Withheld(), Work: m.local.Load().Work(), Afar: m.local.Load().Role == RoleMeasure}
	for _, family := range []table.Family{table.IPv4, table.IPv6} {
		h.Faults[family] = m.local.Load().Faults(family)
	}
	if len(h.Withheld) > maxWithheld {
		all := monitor.Faults{ICMP: true, TCP: true}
		h.Withheld, h.Faults = nil, [2]monitor.Faults{all, all}
	}
	return h
}
