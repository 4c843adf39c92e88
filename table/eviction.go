package table

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// The history of evictions is bounded in both age and length.
const (
	HistoryAge    = 30 * 24 * time.Hour
	HistoryLength = 100_000
)

// Reason says why an address was evicted.
type Reason string

// The reasons.
const (
	Unreachable  Reason = "unreachable"
	ProofFailed  Reason = "proof_failed"
	OwnerChanged Reason = "owner_changed"
	Expired      Reason = "expired"
	Operator     Reason = "operator"
	Degraded     Reason = "degraded"
)

// Reasons returns them all.
func Reasons() []Reason {
	return []Reason{Unreachable, ProofFailed, OwnerChanged, Expired, Operator, Degraded}
}

// Eviction tells of an address that could be served, and no longer can.
// Stores keep it as JSON.
type Eviction struct {
	Time       time.Time     `json:"time"`
	Name       string        `json:"name"`
	Addr       netip.Addr    `json:"address"`
	Reason     Reason        `json:"reason"`
	Detail     string        `json:"detail"`
	RTT        time.Duration `json:"rtt_ns"`
	ReplacedBy []netip.Addr  `json:"replaced_by"` // what clients got from then on
}

// Evict takes away the proof of c. If it had one, the Table that is updating r
// records an eviction.
func (r *Record) Evict(c *Candidate, reason Reason, detail string, now time.Time) {
	if c.Proof.State == Proven {
		r.evicted = append(r.evicted, Eviction{
			Time: now.UTC(), Name: r.Name, Addr: c.Addr, Reason: reason, Detail: detail, RTT: c.Score.RTT,
		})
		if reason == Unreachable || reason == Degraded {
			c.Probation.Strike(now)
		}
	}
	c.Proof = Proof{At: now, Detail: detail}
	switch reason {
	case Unreachable:
		c.Proof.State = Down
	case ProofFailed, Operator, Degraded:
		c.Proof.State = Failed
	}
	if r.Lead == c.Addr {
		r.Lead = netip.Addr{}
	}
}

// mergeHistory keeps the order of time, and each eviction once. It does not change
// what history already holds, which others may be reading.
func mergeHistory(history, more []Eviction) []Eviction {
	if len(more) == 0 {
		return history
	}
	if n := len(history); n > 0 && history[n-1].Time.Before(more[0].Time) && slices.IsSortedFunc(more, compareEvictions) {
		history = append(history, more...)
	} else {
		history = slices.Concat(history, more)
		slices.SortFunc(history, compareEvictions)
		history = slices.CompactFunc(history, func(a, b Eviction) bool { return compareEvictions(a, b) == 0 })
	}
	return trimHistory(history, history[len(history)-1].Time)
}

func compareEvictions(a, b Eviction) int {
	return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Name, b.Name), a.Addr.Compare(b.Addr))
}

// trimHistory drops the oldest evictions that are past either bound.
func trimHistory(history []Eviction, now time.Time) []Eviction {
	for len(history) > HistoryLength || len(history) > 0 && now.Sub(history[0].Time) > HistoryAge {
		history = history[1:]
	}
	return history
}
