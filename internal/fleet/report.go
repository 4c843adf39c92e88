package fleet

import (
	"context"
	"encoding/json"
	"time"

	"github.com/activedns/activedns/table"
)

const (
	reportEvery = time.Second
	// countEvery spaces the counts, which make up most of a report.
	countEvery = 5 * time.Second
	// stillInUseEvery is how often the leader is told again of a name in use.
	stillInUseEvery = 30 * time.Second
)

// report is what a follower tells the leader.
type report struct {
	Counts map[string]count  `json:"counts,omitempty"`
	InUse  map[string]uint64 `json:"in_use,omitempty"` // queries, by the ID of a record
	ECH    []string          `json:"ech,omitempty"`
}

// reporter is what a follower remembers of its reports.
type reporter struct {
	reported, counted time.Time
	sent              map[useID]sentUse
}

func (m *Member) sendReport(ctx context.Context) error {
	past, now := &m.reporter, time.Now()
	if now.Sub(past.reported) < reportEvery {
		return nil
	}
	past.reported = now
	withCounts := now.Sub(past.counted) >= countEvery
	if withCounts {
		past.counted = now
	}
	r := m.tally.take(withCounts)
	sent := make(map[useID]sentUse, len(past.sent))
	for _, u := range m.local.Load().Stage.InUse() {
		last := past.sent[useID{u.Key, u.Block}]
		if u.Queries < last.queries {
			last = sentUse{} // it has been out of use in between
		}
		if u.Queries > last.queries && now.Sub(last.at) >= stillInUseEvery {
			r.InUse[u.Key.ID()] += u.Queries - last.queries
			last = sentUse{u.Queries, now}
		}
		sent[useID{u.Key, u.Block}] = last
	}
	past.sent = sent
	if len(r.Counts)+len(r.InUse)+len(r.ECH) == 0 {
		return nil
	}
	text, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return m.cfg.Store.Report(ctx, text)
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
func (m *Member) hear(r report) {
	for name, c := range r.Counts {
		if c.Loopback > 0 {
			m.cfg.Observe(name, loopbackMark.addr(), c.Loopback)
		}
		for _, client := range c.Clients {
			if client != 0 {
				m.cfg.Observe(name, client.addr(), c.Queries)
				c.Queries = 0 // which client asked how often does not matter
			}
		}
	}
	for id, queries := range r.InUse {
		m.local.Load().Stage.AddQueries(table.KeyOf(id), queries)
	}
	for _, name := range r.ECH {
		m.local.Load().Stage.SawECH(name)
	}
}
