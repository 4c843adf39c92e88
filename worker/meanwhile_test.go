package worker

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

// These tests change something while a job waits for the network.

func TestAProofFromBeforeAMoveDoesNotCount(t *testing.T) {
	simulate(t, func(r *rig) {
		r.during(head(near), func() { r.move(cdn, host(90)) })
		r.measure()
		r.expectProof(near, table.Unproven)
	})
}

func TestAProofDoesNotUndoALaterEviction(t *testing.T) {
	for reason, want := range map[table.Reason]table.ProofState{table.Unreachable: table.Down, table.Operator: table.Failed} {
		simulate(t, func(r *rig) {
			r.measure()
			r.during(head(near), func() {
				r.edit(func(record *table.Record) { record.Evict(record.Candidate(near), reason, "", time.Now()) })
			})
			r.measure()
			r.expectProof(near, want)
			r.measure()
			r.expectProof(near, table.Proven)
		})
	}
}

func TestECHThatAClientSeesOutweighsTheJob(t *testing.T) {
	for name, err := range map[string]error{"that finds a reference": nil, "that finds none": probe.ErrUntrusted} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				r.fail(err, head(far))
				r.during(head(far), func() { r.edit(func(record *table.Record) { record.Status = table.ECH }) })
				r.measure()
				// The next job cannot see the key for itself.
				r.fail(nil, head(far))
				r.fail(probe.ErrSilent, lookup(dns.TypeHTTPS))
				r.measure()
				r.expectStatus(table.ECH)
			})
		})
	}
}

func TestAnswersCountFromWhenTheyWereAskedFor(t *testing.T) {
	simulate(t, func(r *rig) {
		r.measure()
		r.move(cdn, host(90))
		r.pass(time.Until(r.record().Embargo) - time.Second)
		r.fail(context.DeadlineExceeded, query(resolverB)) // which holds the job past the embargo
		r.measure()
		r.expectProof(near, table.Unproven)
		r.recheck()
		r.expectProof(near, table.Proven)
	})
}

func TestANameThatLeavesStaysOut(t *testing.T) {
	for _, e := range []event{lookup(dns.TypeHTTPS), head(far), query(resolverA), ping(near), head(near)} {
		simulate(t, func(r *rig) {
			r.during(e, func() { r.table.Remove(key) })
			r.measure()
			if got := r.record(); got != nil {
				t.Errorf("removed during %v, it is %+v", e, got)
			}
		})
	}
}

func TestAnAddressThatLeavesStaysOut(t *testing.T) {
	for _, e := range []event{ping(near), head(near)} {
		simulate(t, func(r *rig) {
			r.during(e, func() {
				r.edit(func(record *table.Record) {
					record.Candidates = slices.DeleteFunc(record.Candidates, func(c table.Candidate) bool { return c.Addr == near })
				})
			})
			r.measure()
			r.expectCandidate(near, false)
			r.expectProof(far, table.Proven)
		})
	}
}

func TestAProbeThatIsCutShortSaysNothing(t *testing.T) {
	for _, e := range []event{head(far), ping(near), head(near)} {
		simulate(t, func(r *rig) {
			r.measure()
			r.during(e, r.stop)
			r.expectError(r.Measure(r.ctx, key), context.Canceled)
			r.expectStatus(table.Ready)
			r.expectProof(near, table.Proven)
			if got := r.table.Withheld(); len(got) > 0 {
				t.Errorf("stopped during %v, it withholds %v", e, got)
			}
		})
	}
}

func TestANameWhoseScreeningIsCutShortIsNotReady(t *testing.T) {
	simulate(t, func(r *rig) {
		r.policy.Verify, r.ech = map[string]table.Verify{site: table.VerifyPing}, true
		r.during(lookup(dns.TypeHTTPS), r.stop)
		r.expectError(r.Measure(r.ctx, key), context.Canceled)
		r.expectStatus(table.Pending)
	})
}
