package fleet

import (
	"context"
	"encoding/json"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/steering"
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
	Owners map[string]told   `json:"owners,omitempty"` // by the ID of a record
}

// told is an owner's answer that the leader has not been given itself.
type told struct {
	Addrs  []netip.Addr `json:"addresses"`
	Target string       `json:"target"`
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
			last.queries, last.at = u.Queries, now
		}
		if answer := m.untold(u, last, now); answer != nil {
			r.Owners[u.Key.ID()] = told{answer.Addrs, answer.Target}
			last.told, last.toldAt = answer.Addrs, now
		}
		sent[useID{u.Key, u.Block}] = last
	}
	past.sent = sent
	if len(r.Counts)+len(r.InUse)+len(r.ECH)+len(r.Owners) == 0 {
		return nil
	}
	text, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return m.cfg.Store.Report(ctx, text)
}

func (m *Member) untold(u steering.Use, last sentUse, now time.Time) *table.Answer {
	if u.Plan == nil || u.Plan.Untold == nil || !m.standing.Load().heard.Afar {
		return nil
	}
	if slices.Equal(u.Plan.Untold.Addrs, last.told) && now.Sub(last.toldAt) < stillInUseEvery {
		return nil
	}
	return u.Plan.Untold
}

type useID struct {
	key   table.Key
	block int
}

// sentUse is what the leader was last told of a record in use.
type sentUse struct {
	queries uint64
	at      time.Time
	told    []netip.Addr
	toldAt  time.Time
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
	for id, answer := range r.Owners {
		m.local.Load().Stage.Hear(table.KeyOf(id), table.Answer{Addrs: answer.Addrs, Target: answer.Target})
	}
	for _, name := range r.ECH {
		m.local.Load().Stage.SawECH(name)
	}
}
