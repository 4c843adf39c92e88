package ledger

import (
	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/internal/top"
)

// maxWaiting bounds each ranking of a shard, between two writes.
const maxWaiting = 512

// totals is one hour, or the sum of several. Stores keep it as JSON.
type totals struct {
	Queries int64 `json:"queries"`
	Steered int64 `json:"steered,omitempty"`
	Blocked int64 `json:"blocked,omitempty"`
	Failed  int64 `json:"failed,omitempty"`
	// Shadowed would have been steered, but for shadow mode.
	Shadowed int64 `json:"shadowed,omitempty"`
	// These, Names and Networks are sums of RTT, in microseconds.
	Saved     int64 `json:"saved_us,omitempty"`
	WouldSave int64 `json:"would_save_us,omitempty"`

	Names           top.Counts[string] `json:"names,omitempty"`
	Networks        top.Counts[string] `json:"networks,omitempty"`
	FailingZones    top.Counts[string] `json:"failing_zones,omitempty"`
	Evictions       top.Counts[string] `json:"evictions,omitempty"` // by reason
	EvictedNetworks top.Counts[string] `json:"evicted_networks,omitempty"`
}

func (t *totals) count(a pipeline.Answers) {
	n, saved := int64(a.Count), int64(a.Count)*a.Gain.Saved.Microseconds()
	t.Queries += n
	switch {
	case a.Why == pipeline.Blocked:
		t.Blocked += n
		return
	case a.Why == pipeline.Failed:
		t.Failed += n
		t.FailingZones.Add(dnsname.Registered(a.Name), n, maxWaiting)
		return
	case a.Why == pipeline.Steered:
		t.Steered, t.Saved = t.Steered+n, t.Saved+saved
	case a.Gain.Nearest.IsValid():
		t.Shadowed, t.WouldSave = t.Shadowed+n, t.WouldSave+saved
	}
	if saved > 0 {
		t.Names.Add(a.Name, saved, maxWaiting)
		t.Networks.Add(subnet.Of(a.Gain.Nearest).String(), saved, maxWaiting)
	}
}

func (t *totals) rankings() []*top.Counts[string] {
	return []*top.Counts[string]{&t.Names, &t.Networks, &t.FailingZones, &t.Evictions, &t.EvictedNetworks}
}

func (t *totals) add(more *totals) {
	t.Queries, t.Steered, t.Blocked, t.Failed = t.Queries+more.Queries, t.Steered+more.Steered, t.Blocked+more.Blocked, t.Failed+more.Failed
	t.Shadowed, t.Saved, t.WouldSave = t.Shadowed+more.Shadowed, t.Saved+more.Saved, t.WouldSave+more.WouldSave
	for i, ranking := range t.rankings() {
		ranking.Merge(*more.rankings()[i])
	}
}

func (t *totals) keep(n int) {
	for _, ranking := range t.rankings() {
		ranking.Keep(n)
	}
}
