package worker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/proof"
	"github.com/activedns/activedns/table"
)

const (
	// mendedLoss is the percentage of probes that an address on probation may lose.
	mendedLoss = 5
	// secondChance is how much later a proven address that was slow is timed again.
	secondChance = 2 * time.Second
)

var (
	errFronted = errors.New("something near answers for it, such as a transparent proxy, and the server is far")
	errUntimed = errors.New("it is slow to reply, and the owner's address may only seem so")
)

// verdict is the outcome of one proof.
type verdict struct {
	err     error
	expires time.Time     // as in probe.Reply
	rtt     time.Duration // that of its handshakes, if it is clearly more than the score's
	blurred bool          // its times or its silence went against it while our own host was busy
}

// judge holds an address to the reply of the owner's, and to the time that it takes.
func (j *job) judge(ctx context.Context, c *table.Candidate) verdict {
	if c.OnProbation(j.cfg.Now()) && c.Score.Loss >= mendedLoss && !j.ownerLoses(c.Score.Loss/2) {
		return verdict{err: fmt.Errorf("it loses %d%% of its packets", c.Score.Loss)}
	}
	if j.record.Verify == table.VerifyPing {
		return verdict{} // its score is all that is asked
	}
	trial := j.try(ctx, proof.Request(j.record, c.Addr))
	if trial.Err != nil {
		return verdict{err: trial.Err, blurred: trial.Strained && probe.TimedOut(trial.Err)}
	}
	if err := proof.Difference(j.record.Reference, trial.Reply); err != nil {
		return verdict{err: err}
	}

	owner, nearer := j.yardstick(ctx, c, trial), c.Score.Cost()-j.cost(c)
	further := func() bool { return table.Beats(c.Score.RTT, trial.Handshake) }
	untimed := func() bool {
		return trial.Pauses(c.Score.RTT) && j.cfg.Prober.Blur() > 0 && !j.record.Owner.Has(c.Addr)
	}
	trial.Retime(ctx, j.cfg.Prober, func() bool {
		return further() || trial.Fronted(c.Score.RTT) || trial.Slower(owner, nearer) != nil || untimed()
	})
	if c.Proof.State == table.Proven && (j.cfg.Prober.Blur() > 0 || trial.Slower(owner, nearer) != nil && j.passesLater(ctx, c, owner, nearer)) {
		return verdict{expires: trial.Expires} // the watch holds it to its times as well
	}
	v := verdict{err: trial.Slower(owner, nearer), expires: trial.Expires}
	if v.err == nil && untimed() {
		v.err = errUntimed
	}
	if further() && !probe.Resent(trial.Handshake, c.Score.RTT) {
		v.rtt = trial.Handshake
		j.cfg.Prober.Forget(j.record.Endpoint(c.Addr))
	}
	// Its score is then worthless, and no handshake would show its death.
	proxied := trial.Fronted(c.Score.RTT) && probe.Local(trial.Handshake)
	if proxied && j.cfg.Prober.Blur() == 0 {
		j.cfg.Prober.NoteProxy(c.Addr)
	}
	if proxied && c.Score.Method == table.TCP || trial.Fronted(c.Score.RTT) && owner.Total > 0 && trial.Timing.Turn > owner.Turn {
		v.err = errFronted
	}
	v.blurred = (v.err != nil || v.rtt > 0) && (trial.Strained || j.cfg.Prober.Blur() > 0)
	return v
}

// passesLater spares a proven address that was slow for only a moment.
func (j *job) passesLater(ctx context.Context, c *table.Candidate, owner table.Timing, nearer time.Duration) bool {
	if clock.Sleep(ctx, secondChance) != nil {
		return false
	}
	trial := proof.Begin(ctx, j.cfg.Prober, proof.Request(j.record, c.Addr))
	trial.Retime(ctx, j.cfg.Prober, func() bool { return trial.Slower(owner, nearer) != nil })
	return j.replies(trial) && trial.Slower(owner, nearer) == nil
}

func (j *job) ownerLoses(percent uint8) bool {
	return slices.ContainsFunc(j.record.Candidates, func(c table.Candidate) bool {
		return j.record.Owner.Has(c.Addr) && c.Score.Loss >= percent && !c.OnProbation(j.cfg.Now())
	})
}

// replies reports whether a trial got the reference's reply.
func (j *job) replies(trial *proof.Trial) bool {
	return trial.Err == nil && proof.Difference(j.record.Reference, trial.Reply) == nil
}

// yardstick returns the times of the owner's address that c would take the place of.
// They are zero if there is none: c is the only one, or further, or the rest are down.
func (j *job) yardstick(ctx context.Context, c *table.Candidate, trial *proof.Trial) table.Timing {
	for _, addr := range j.referenceAddrs() {
		if other := j.record.Candidate(addr); j.record.Owner.Has(c.Addr) && (other == nil || !table.Beats(j.cost(c), j.cost(other))) {
			continue
		}
		if owner := j.try(ctx, proof.Request(j.record, addr)); j.replies(owner) {
			// One slow reply of the owner's must not let a slow address pass.
			owner.Retime(ctx, j.cfg.Prober, func() bool { return trial.Pauses(c.Score.RTT) || !trial.Prompt() && !owner.Prompt() })
			return owner.Timing
		}
	}
	return table.Timing{}
}
