package fleet

import (
	"context"
	"encoding/json"
	"maps"
	"net/netip"
	"time"

	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/redis"
)

const (
	// trustFor is how long after the leader's last word its table is still served.
	// Nobody is watching those addresses from then on.
	trustFor = 90 * time.Second
	// writeBackTime is how long records that the store lacks are kept, since the
	// leader may be writing them back.
	writeBackTime = time.Minute
	// doubtLife is how long a server that rejoins withholds what it evicted while
	// alone. By then the leader has tried those addresses too.
	doubtLife = time.Minute
)

func (m *Member) follow(ctx context.Context, news redis.News, asked time.Time) error {
	l, before := &m.lease, m.standing.Load()
	next := Standing{Duty: Following, Holder: news.Holder, heard: before.heard, Until: before.Until}
	if news.Holder != "" {
		next.Until = asked.Add(trustFor - steering.FaultsDelay - news.Silence) // a lease may outlast it
		if news.Pulse != l.heard || before.Duty != Following {
			l.heard, next.heard = news.Pulse, heartbeat{}
			if err := json.Unmarshal([]byte(news.Pulse), &next.heard); err != nil {
				next.Until = time.Time{}
			}
		}
	}
	if before.Duty != Following {
		l.doubts, l.doubtsUntil = m.doubts(), time.Now().Add(doubtLife)
	}
	if news.Holder != before.Holder && news.Holder != "" {
		m.cfg.Log.Infof("%s holds the lease of site %s, and this server follows it", news.Holder, m.cfg.Site)
		m.reporter.sent = nil // a new leader is told of everything that is in use
	}
	m.assume(next)

	withheld := map[netip.AddrPort]string{}
	maps.Copy(withheld, next.heard.Withheld)
	if time.Now().Before(l.doubtsUntil) {
		maps.Copy(withheld, l.doubts)
	}
	m.cfg.Table.WithholdOnly(withheld)
	switch {
	case m.cfg.Table.Discard():
		l.loaded = false // what it changed by itself gives way to the leader's
	case !l.unsettled || time.Since(l.loadedAt) < writeBackTime || news.Holder == "":
	case l.unmerged:
		l.loaded = false // the leader has had its time to mend the store
	default:
		m.cfg.Table.Prune(l.mark)
		l.unsettled = false
	}
	return m.sendReport(ctx)
}

// doubts lists what this server has evicted and has not been able to tell the store of.
func (m *Member) doubts() map[netip.AddrPort]string {
	doubts := map[netip.AddrPort]string{}
	for _, eviction := range m.cfg.Table.UnsavedEvictions() {
		record := m.cfg.Table.Get(table.Key{Name: eviction.Name, Family: table.FamilyOf(eviction.Addr)})
		if record == nil || eviction.Reason != table.Unreachable {
			continue
		}
		if c := record.Candidate(eviction.Addr); c != nil && c.Proof.State != table.Proven {
			doubts[record.Endpoint(c.Addr)] = record.Name
		}
	}
	return doubts
}
