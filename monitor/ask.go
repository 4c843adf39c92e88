package monitor

import (
	"cmp"
	"context"
	"slices"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/proof"
	"github.com/activedns/activedns/table"
)

// ask holds an address to its proof for one name. If it fails that for a second
// name too, it gives way for all.
func (w *watcher) ask(ctx context.Context, p *patient, d *duty, name string) {
	key := table.Key{Name: name, Family: d.family()}
	fault := w.examine(probe.WithClass(ctx, probe.Sample), p, d, key)
	if fault == nil || ctx.Err() != nil {
		return
	}
	w.cfg.Table.Update(key, func(r *table.Record) bool {
		c := r.Candidate(d.Addr.Addr())
		return c != nil && w.degrade(r, c, fault)
	})
	others := slices.DeleteFunc(w.cfg.Table.ProvenAt(d.Addr.Addr()), func(other table.Key) bool { return other == key })
	if len(others) > 0 && w.examine(probe.WithClass(ctx, probe.Look), p, d, others[0]) != nil && ctx.Err() == nil {
		w.change(d, func(r *table.Record, c *table.Candidate) bool { return w.degrade(r, c, fault) })
	}
}

// examine returns how an address serves a name worse than the owner's does now.
// Silence is left to the checks.
func (w *watcher) examine(ctx context.Context, p *patient, d *duty, key table.Key) error {
	record, addr := w.cfg.Table.Get(key), d.Addr.Addr()
	if record == nil || record.Status != table.Ready || record.Verify == table.VerifyPing || record.Endpoint(addr) != d.Addr {
		return nil
	}
	prober, reference, nearer := w.cfg.Prober, record.Reference, w.cfg.Preferred(addr)
	wrong := func(t *proof.Trial) error { return cmp.Or(t.Err, proof.Difference(reference, t.Reply)) }
	trial := proof.Begin(ctx, prober, proof.Request(record, addr))
	ctx = probe.WithClass(ctx, probe.Look)
	if trial.Resent {
		w.suspectLoss(p, d, table.TCP)
	}
	// A table of the first format has no times.
	slow := func() bool {
		return trial.Slower(reference.Timing, nearer+prober.Blur()) != nil || reference.Timing.Total == 0 && !trial.Prompt()
	}
	trial.Retime(ctx, prober, func() bool { return wrong(trial) == nil && slow() })
	if probe.Absent(trial.Err) || wrong(trial) == nil && !slow() {
		return nil
	}

	var owner table.Timing
	if target, ok := rival(record, addr); ok {
		theirs := proof.Begin(ctx, prober, proof.Request(record, target.Addr.Addr()))
		if wrong(theirs) != nil && !probe.Absent(theirs.Err) { // the site has changed, or the fault is on our side
			w.cfg.Recheck(key)
			return nil
		}
		theirs.Retime(ctx, prober, func() bool { return !theirs.Prompt() })
		owner = theirs.Timing
		w.cfg.Table.Update(key, func(r *table.Record) bool {
			r.Reference.Timing = owner
			return theirs.Err == nil && r.Reference.Addr == target.Addr.Addr()
		})
	}
	late := func() error { return trial.Slower(owner, nearer+prober.Blur()) }
	if cmp.Or(wrong(trial), late()) == nil || clock.Sleep(ctx, retryGap) != nil {
		return nil
	}
	// It must fail both before and after the owner's address has passed.
	trial = proof.Begin(ctx, prober, proof.Request(record, addr))
	trial.Retime(ctx, prober, func() bool { return wrong(trial) == nil && late() != nil })
	if probe.Absent(trial.Err) {
		return nil
	}
	return cmp.Or(wrong(trial), late())
}
