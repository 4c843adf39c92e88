package fleet

import (
	"hash/maphash"
	"maps"
	"net/netip"
	"slices"
	"sync"
)

// Between two reports a tally holds up to 32,768 names, of which the popular ones
// get in first, and 1,024 that have gained ECH.
const tallyShards, namesPerShard, echPerShard = 64, 512, 16

type count struct {
	Queries  uint32  `json:"q,omitempty"` // not from loopback
	Loopback uint32  `json:"l,omitempty"`
	Clients  [3]mark `json:"c,omitzero"` // the first few; zero where there are fewer
}

// mark tells the clients of one name apart in the same way on every server. At
// eight bits, it says next to nothing of an address.
type mark uint8

const loopbackMark mark = 255

func markOf(name string, client netip.Addr) mark {
	if client.IsLoopback() {
		return loopbackMark
	}
	// FNV-1a, without the allocation of hash/fnv.
	hash := uint32(2166136261)
	for _, b := range client.As16() {
		hash = (hash ^ uint32(b)) * 16777619
	}
	for i := range len(name) {
		hash = (hash ^ uint32(name[i])) * 16777619
	}
	return mark(1 + hash>>8%254)
}

// addr stands in for the client.
func (m mark) addr() netip.Addr {
	if m == loopbackMark {
		return netip.IPv6Loopback()
	}
	return netip.AddrFrom4([4]byte{240, 0, 0, byte(m)})
}

// Count counts queries towards the popularity of a name, here or with the leader.
// It reports whether only their number matters from now on.
func (m *Member) Count(name string, client netip.Addr, queries uint32) (established bool) {
	switch {
	case m.cfg.Store == nil:
		return m.cfg.Observe(name, client, queries)
	case m.Leads():
		return m.cfg.Observe(name, markOf(name, client).addr(), queries)
	}
	m.tally.add(name, markOf(name, client), queries)
	return false
}

// ReportECH tells the leader of a name whose HTTPS record has gained ECH.
func (m *Member) ReportECH(name string) {
	shard := m.tally.lock(name)
	defer shard.mu.Unlock()
	if len(shard.ech) < echPerShard && !slices.Contains(shard.ech, name) {
		shard.ech = append(shard.ech, name)
	}
}

// tally holds what a follower's queries have shown since its last report.
type tally struct {
	seed   maphash.Seed
	shards [tallyShards]tallyShard
}

type tallyShard struct {
	mu     sync.Mutex // guards the rest
	counts map[string]count
	ech    []string
	_      [24]byte // a cache line for each
}

func newTally() *tally {
	t := &tally{seed: maphash.MakeSeed()}
	for i := range t.shards {
		t.shards[i].counts = map[string]count{}
	}
	return t
}

func (t *tally) lock(name string) *tallyShard {
	shard := &t.shards[maphash.String(t.seed, name)%tallyShards]
	shard.mu.Lock()
	return shard
}

func (t *tally) add(name string, client mark, queries uint32) {
	shard := t.lock(name)
	defer shard.mu.Unlock()
	c, known := shard.counts[name]
	if !known && len(shard.counts) == namesPerShard {
		return
	}
	if client == loopbackMark {
		c.Loopback += queries
	} else {
		c.Queries += queries
		if free := slices.Index(c.Clients[:], 0); free >= 0 && !slices.Contains(c.Clients[:], client) {
			c.Clients[free] = client
		}
	}
	shard.counts[name] = c
}

// take empties the tally into a report. The counts may wait for a later one.
func (t *tally) take(withCounts bool) report {
	r := report{Counts: map[string]count{}, InUse: map[string]uint64{}, Owners: map[string]told{}}
	for i := range t.shards {
		shard := &t.shards[i]
		shard.mu.Lock()
		r.ECH, shard.ech = append(r.ECH, shard.ech...), nil
		if withCounts {
			maps.Copy(r.Counts, shard.counts)
			clear(shard.counts)
		}
		shard.mu.Unlock()
	}
	return r
}
