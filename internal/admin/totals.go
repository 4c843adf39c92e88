package admin

import (
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/table"
)

// Totals counts what the table holds.
type Totals struct {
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

// The states of a name, each of which outweighs those before it in the other family.
const (
	namePending = iota
	nameLeftAlone
	nameUnchanged
	nameSteered
)

func (s *Site) countTable() Totals {
	var c Totals
	var owner, served, steered time.Duration
	states := map[string]int{}
	for record := range s.Table.All() {
		state, d := namePending, s.Steering.Decide(record)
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

func (c *Totals) countAddresses(record *table.Record, served []netip.Addr) {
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
