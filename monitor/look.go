package monitor

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/proof"
	"github.com/activedns/activedns/table"
)

const (
	// maxLooks bounds the closer looks under way.
	maxLooks = 48
	// A look at a lost packet takes some forty probes, and on a bad day every address
	// calls for one. So they begin at this part of the probe rate, after a first burst.
	lossLookShare, lossLookBurst = 0.01, 200
)

// rescore takes a new score of an address, and reports whether it has ruled out a change.
func (m *Monitor) rescore(ctx context.Context, p *patient, d *duty) (same bool) {
	m.cfg.Prober.Forget(d.Addr)
	measured, err := m.cfg.Prober.Remeasure(ctx, d.aim(), probe.Samples)
	score := proof.ScoreOf(measured)
	if err != nil || measured.TCP && probe.Intercepted(score.RTT, d.RTT) {
		return false
	}
	if table.Beats(d.RTT, score.RTT) {
		if score.RTT-d.RTT < m.cfg.Prober.Blur() {
			m.cfg.Prober.Forget(d.Addr)
			return false
		}
		// Some hosts answer pings late, which no client feels.
		score.RTT = min(score.RTT, m.leastOfChecks(ctx, d.Target))
		if far(score.RTT, measured.RTT) {
			p.signs.hold(&p.signs.distrustPings, distrustLife)
			m.cfg.Prober.Forget(d.Addr)
		}
	}
	slower := table.Beats(d.RTT, score.RTT)
	if !slower && !table.Beats(score.RTT, d.RTT) {
		return true
	}
	// What slows the owner's address as well is on our side, and so may be what has passed by then.
	blamed := slower && d.Role == Chosen && m.rivalSlowdown(ctx, d.Target) < (score.RTT-d.RTT)/2
	if blamed {
		score.RTT = min(score.RTT, m.leastOfChecks(ctx, d.Target))
	}
	return !m.change(d, func(r *table.Record, c *table.Candidate) bool {
		return m.takeScore(r, c, score, blamed)
	})
}

// takeScore leaves a score as it is unless the change matters, so that answers stay put.
func (m *Monitor) takeScore(r *table.Record, c *table.Candidate, score table.Score, blamed bool) bool {
	was, own := c.Score.RTT, r.Owner.Has(c.Addr)
	less, more := min(was, score.RTT), max(was, score.RTT)
	beaten := !own && score.RTT > was && score.RTT-m.cfg.Preferred(c.Addr) >= ownerRTT(r)
	if matters := beaten || own && score.RTT < was || table.Beats(less, (less+more)/2); !matters || !table.Beats(less, more) {
		return false
	}
	// Whatever moved this one so far may have moved the others, or spoilt their scores.
	for i := 0; far(less, more) && i < len(r.Candidates); i++ {
		r.Candidates[i].Score.Stale = r.Candidates[i].Score.Stale || r.Candidates[i].Score.Reached()
	}
	if beaten && blamed && c.Proof.State == table.Proven {
		r.Evict(c, table.Degraded, fmt.Sprintf("it has slowed from %d ms to %d ms", was.Milliseconds(), score.RTT.Milliseconds()), m.cfg.Now())
	}
	c.Score = score
	return true
}

// ownerRTT returns the mean over the owner's addresses that answer, or zero.
func ownerRTT(r *table.Record) time.Duration {
	var sum, n time.Duration
	for _, c := range r.Candidates {
		if r.Owner.Has(c.Addr) && c.Score.Reached() {
			sum, n = sum+c.Score.RTT, n+1
		}
	}
	return sum / max(n, 1)
}

// leastOfChecks is too high to count if none is answered.
func (m *Monitor) leastOfChecks(ctx context.Context, target Target) time.Duration {
	least := time.Hour
	method, ok := m.method(target)
	for i := 0; ok && i < slowStreak; i++ {
		if took, err := m.try(ctx, target, method, 1); err == nil {
			least = min(least, took)
		}
	}
	return least
}

// rival returns another address of the owner's, the reference's if it can be.
func rival(r *table.Record, of netip.Addr) (Target, bool) {
	if r != nil {
		for _, addr := range append([]netip.Addr{r.Reference.Addr}, r.Owner.Addrs...) {
			if c := r.Candidate(addr); c != nil && addr != of && r.Owner.Has(addr) && c.Score.Reached() && c.Proof.State != table.Down {
				return TargetOf(r, c), true
			}
		}
	}
	return Target{}, false
}

// rivalSlowdown brings the score of the owner's address up to date too.
func (m *Monitor) rivalSlowdown(ctx context.Context, of Target) time.Duration {
	owner, ok := rival(m.cfg.Table.Get(of.key()), of.Addr.Addr())
	if !ok {
		return 0
	}
	score, err := m.cfg.Prober.Remeasure(ctx, owner.aim(), probe.Samples)
	if err != nil || score.Busy {
		return 0
	}
	m.change(&duty{Target: owner, names: []string{owner.Name}}, func(r *table.Record, c *table.Candidate) bool {
		return m.takeScore(r, c, proof.ScoreOf(score), false)
	})
	return score.RTT - owner.RTT
}

// weighLoss follows up a lost packet of some kind. Only handshakes condemn an
// address, where they say anything: many hosts limit their replies to pings.
func (m *Monitor) weighLoss(ctx context.Context, p *patient, d *duty, seen table.Method) {
	began := time.Now()
	sure, took := m.check(ctx, d.Target, false)
	if took == 0 && !m.proven(d.Target) {
		return // it is dead
	}
	if handshake, err := m.cfg.Prober.CheckTCP(ctx, d.aim()); err == nil && d.Pings && probe.Intercepted(handshake, d.RTT) {
		sure = table.ICMP
	}
	if seen == table.ICMP && sure != table.ICMP {
		switch loss, err := m.cfg.Prober.Loss(ctx, d.aim(), true); {
		case err != nil:
			m.test(ctx, d.family(), table.ICMP, began.Add(-watchEvery))
		case loss == 0:
			return
		}
		p.signs.hold(&p.signs.distrustPings, distrustLife)
	}
	loss, _ := m.cfg.Prober.Loss(ctx, d.aim(), sure == table.ICMP)
	if loss == 0 {
		return
	}
	if owner, ok := rival(m.cfg.Table.Get(d.key()), d.Addr.Addr()); ok {
		if theirs, _ := m.cfg.Prober.Loss(ctx, owner.aim(), sure == table.ICMP); theirs > loss/3 {
			p.signs.hold(&p.signs.restLoss, sharedLossRest)
			return
		}
		// A fault on our side may have passed before the owner's address was tried.
		if again, _ := m.cfg.Prober.Loss(ctx, d.aim(), sure == table.ICMP); again == 0 {
			return
		}
	}
	m.cfg.Prober.Forget(d.Addr)
	m.change(d, func(r *table.Record, c *table.Candidate) bool {
		c.Score.Loss = loss
		return m.degrade(r, c, fmt.Errorf("it loses %d%% of its packets", loss))
	})
}

func (m *Monitor) proven(target Target) bool {
	record := m.cfg.Table.Get(target.key())
	return record != nil && record.Candidate(target.Addr.Addr()) != nil && record.Candidate(target.Addr.Addr()).Proof.State == table.Proven
}

func (m *Monitor) degrade(r *table.Record, c *table.Candidate, cause error) bool {
	if c.Proof.State != table.Proven {
		return false
	}
	r.Evict(c, table.Degraded, cause.Error(), m.cfg.Now())
	return true
}

// change edits an address wherever it is in use or proved, and reports whether that
// changed anything. The worker hears of the records in use that have stale scores.
func (m *Monitor) change(d *duty, edit func(*table.Record, *table.Candidate) bool) (changed bool) {
	inUse := map[table.Key]bool{}
	for _, key := range m.cfg.Table.ProvenAt(d.Addr.Addr()) {
		inUse[key] = false
	}
	for _, name := range d.names {
		inUse[table.Key{Name: name, Family: d.family()}] = true
	}
	for key, used := range inUse {
		edited := false
		record := m.cfg.Table.Update(key, func(r *table.Record) bool {
			c := r.Candidate(d.Addr.Addr())
			edited = c != nil && r.Endpoint(c.Addr) == d.Addr && edit(r, c)
			return edited
		})
		changed = changed || edited
		if edited && used && slices.ContainsFunc(record.Candidates, func(c table.Candidate) bool { return c.Score.Stale }) {
			m.cfg.Recheck(key)
		}
	}
	return changed
}
