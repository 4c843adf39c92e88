package engine

import (
	"context"
	"encoding/json"
	"hash/maphash"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/table"
)

const (
	reportEvery = time.Second
	// countEvery spaces the counts, which make up most of a report.
	countEvery = 5 * time.Second
	// stillInUseEvery is how often the leader is told again of a name in use.
	stillInUseEvery = 30 * time.Second

	// A tally holds up to 32,768 names between reports. The popular ones get in first.
	tallyShards, namesPerShard = 32, 1024
	maxECHNames                = 1024
)

// report is what a follower tells the leader.
type report struct {
	Counts map[string]count  `json:"counts,omitempty"`
	InUse  map[string]uint64 `json:"in_use,omitempty"` // queries, by the ID of a record
	ECH    []string          `json:"ech,omitempty"`
}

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

// tally counts a follower's queries between two reports.
type tally struct {
	seed   maphash.Seed
	shards [tallyShards]struct {
		sync.Mutex
		counts map[string]count
	}
	mu  sync.Mutex
	ech []string
}

func newTally() *tally {
	t := &tally{seed: maphash.MakeSeed()}
	for i := range t.shards {
		t.shards[i].counts = map[string]count{}
	}
	return t
}

func (t *tally) add(name string, client mark) {
	shard := &t.shards[maphash.String(t.seed, name)%tallyShards]
	shard.Lock()
	defer shard.Unlock()
	c, known := shard.counts[name]
	if !known && len(shard.counts) == namesPerShard {
		return
	}
	if client == loopbackMark {
		c.Loopback++
	} else {
		c.Queries++
		if free := slices.Index(c.Clients[:], 0); free >= 0 && !slices.Contains(c.Clients[:], client) {
			c.Clients[free] = client
		}
	}
	shard.counts[name] = c
}

func (t *tally) takeCounts() map[string]count {
	all := map[string]count{}
	for i := range t.shards {
		shard := &t.shards[i]
		shard.Lock()
		for name, c := range shard.counts {
			all[name] = c
		}
		clear(shard.counts)
		shard.Unlock()
	}
	return all
}

func (t *tally) noteECH(name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.ech) < maxECHNames && !slices.Contains(t.ech, name) {
		t.ech = append(t.ech, name)
	}
}

func (t *tally) takeECH() (names []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	names, t.ech = t.ech, nil
	return names
}

func (k *keeper) sendReport(ctx context.Context, e *Engine) error {
	f, now := &k.fleet, time.Now()
	if now.Sub(f.reported) < reportEvery {
		return nil
	}
	f.reported = now
	r := report{InUse: map[string]uint64{}, ECH: e.tally.takeECH()}
	if now.Sub(f.counted) >= countEvery {
		f.counted, r.Counts = now, e.tally.takeCounts()
	}
	sent := make(map[useID]sentUse, len(f.sent))
	for _, u := range e.Steering.InUse() {
		last := f.sent[useID{u.Key, u.Block}]
		if u.Queries < last.queries {
			last = sentUse{} // it has been out of use in between
		}
		if u.Queries > last.queries && now.Sub(last.at) >= stillInUseEvery {
			r.InUse[u.Key.ID()] += u.Queries - last.queries
			last = sentUse{u.Queries, now}
		}
		sent[useID{u.Key, u.Block}] = last
	}
	f.sent = sent
	if len(r.Counts)+len(r.InUse)+len(r.ECH) == 0 {
		return nil
	}
	text, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return k.shared.Report(ctx, text)
}

type useID struct {
	key   table.Key
	block int
}

// sentUse is what the leader was last told of a record in use.
type sentUse struct {
	queries uint64
	at      time.Time
}

// hear treats another server's clients as our own.
func (e *Engine) hear(r report) {
	for name, c := range r.Counts {
		if c.Loopback > 0 {
			e.names.ObserveMany(name, loopbackMark.addr(), c.Loopback)
		}
		for _, client := range c.Clients {
			if client != 0 {
				e.names.ObserveMany(name, client.addr(), c.Queries)
				c.Queries = 0 // which client asked how often does not matter
			}
		}
	}
	for id, queries := range r.InUse {
		e.Steering.AddQueries(table.KeyOf(id), queries)
	}
	for _, name := range r.ECH {
		e.Steering.SawECH(name)
	}
}
