package worker

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/proof"
	"github.com/activedns/activedns/table"
)

// maxReferences bounds the owner's addresses that are asked for the reference reply.
const maxReferences = 4

var errNotPlain = fmt.Errorf("%w on port 443, and on port 80 only sends clients elsewhere", probe.ErrSilent)

// trials holds what each address has said to each request during one job.
type trials struct {
	mu  sync.Mutex
	all map[probe.Request]*proof.Trial
}

func (t *trials) find(request probe.Request) *proof.Trial {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.all[request]
}

func (t *trials) keep(request probe.Request, trial *proof.Trial) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.all == nil {
		t.all = map[probe.Request]*proof.Trial{}
	}
	t.all[request] = trial
}

// try sends a request, once in a job.
func (j *job) try(ctx context.Context, request probe.Request) *proof.Trial {
	if known := j.trials.find(request); known != nil {
		return known
	}
	trial := proof.Begin(ctx, j.cfg.Prober, request)
	// One broken connection is too little to evict for.
	if c := j.record.Candidate(request.Addr.Addr()); errors.Is(trial.Err, probe.ErrNoReply) && c != nil && c.Proof.State == table.Proven {
		trial = proof.Begin(ctx, j.cfg.Prober, request)
	}
	j.trials.keep(request, trial)
	return trial
}

// tried returns nil for an address that has not been asked on the record's terms.
func (j *job) tried(addr netip.Addr) *proof.Trial {
	return j.trials.find(proof.Request(j.record, addr))
}

// findReference learns how the site replies at its own addresses. It comes before
// the resolvers are asked, which spares them the names that are left alone.
func (j *job) findReference(ctx context.Context) (bool, error) {
	addrs := j.referenceAddrs()
	if len(addrs) == 0 {
		return false, j.leaveAlone(table.Unprobed, "they are in a denied range")
	}
	if j.record.Verify == table.VerifyPing {
		return true, j.ready(table.Reference{})
	}

	reference, err := j.strongestReference(ctx, addrs)
	if err == nil && !reference.Telling() {
		err = fmt.Errorf("it replies %d, and %w", reference.Status, proof.ErrUntelling)
	}
	passing := probe.Absent(err) || errors.Is(err, proof.ErrUntelling)
	switch {
	case ctx.Err() != nil:
		return false, ctx.Err()
	case err == nil:
		return true, j.ready(reference)
	case passing && j.hasReference() && j.record.Reference.ECH == j.ech:
		// The owner's server is down, which is when the others are needed most.
		return true, nil
	}
	status, cause := table.NoReference, fmt.Errorf("%s: %w", reference.Addr, err)
	if errors.Is(cause, probe.ErrUnsent) {
		status = table.Unprobed
	} else if j.ech != "" {
		status = table.ECH
	}
	if err := j.leaveAlone(status, cause.Error()); err != nil || !passing && !errors.Is(cause, probe.ErrNoReply) {
		return false, err
	}
	return false, cause
}

func (j *job) hasReference() bool {
	r := j.record
	return r.Status == table.Ready && r.Owner.Has(r.Reference.Addr) && r.Reference.Telling()
}

// strongestReference makes do with a weaker basis only where the owner's own addresses
// leave no choice. The reference names an address even after an error.
func (j *job) strongestReference(ctx context.Context, addrs []netip.Addr) (table.Reference, error) {
	trial := j.bestTrial(ctx, addrs, table.Reference{ECH: j.ech})
	reference := trial.Reference()
	if trial.Err == nil || j.record.Verify != table.VerifyTLS || j.ech != "" {
		return reference, trial.Err
	}
	noTLS := errors.Is(trial.Err, probe.ErrRefused) || errors.Is(trial.Err, probe.ErrSilent)
	switch {
	case isPool(j.record):
		return reference, fmt.Errorf("%w, and it looks like a pool of time or mail servers", trial.Err)
	case probe.BadCertificate(trial.Err):
		return j.referenceByKey(ctx, addrs)
	case noTLS && (!j.hasReference() || j.record.Reference.Basis == table.ByWord):
		return j.referenceByWord(ctx, addrs)
	}
	return reference, trial.Err
}

func (j *job) referenceByKey(ctx context.Context, addrs []netip.Addr) (table.Reference, error) {
	trial := j.bestTrial(ctx, addrs, table.Reference{Basis: table.ByKey, Key: probe.AnyKey})
	reference := trial.Reference()
	reference.Basis, reference.Key = table.ByKey, trial.Key
	j.trials.keep(j.request(reference, reference.Addr), trial)
	return reference, trial.Err
}

func (j *job) referenceByWord(ctx context.Context, addrs []netip.Addr) (table.Reference, error) {
	trial := j.bestTrial(ctx, addrs, table.Reference{Basis: table.ByWord})
	reference := trial.Reference()
	reference.Basis = table.ByWord
	if trial.ToHTTPS || trial.Redirect != "" && trial.Redirect != j.key.Name {
		return reference, errNotPlain
	}
	return reference, trial.Err
}

// request is what an address would be asked, were terms the reference.
func (j *job) request(terms table.Reference, addr netip.Addr) probe.Request {
	return proof.Request(&table.Record{Key: j.key, Verify: j.record.Verify, Reference: terms}, addr)
}

func (j *job) ready(reference table.Reference) error {
	j.newReference = proof.Difference(j.record.Reference, probe.Reply{
		Status: reference.Status, Redirect: reference.Redirect, Server: reference.Server,
	}) != nil
	otherTerms := false
	err := j.update(func(r *table.Record) {
		if !j.echMeanwhile(r) {
			r.Status, r.Detail = table.Ready, ""
			otherTerms = r.SetReference(reference)
		}
	})
	if otherTerms {
		j.first.Candidates = nil // the proofs that have gone were not evicted
	}
	return err
}

// referenceAddrs puts the address that gave the last reference first.
func (j *job) referenceAddrs() []netip.Addr {
	addrs := slices.DeleteFunc(slices.Clone(j.record.Owner.Addrs), func(addr netip.Addr) bool {
		return !j.cfg.Policy.Admits(addr)
	})
	if i := slices.Index(addrs, j.record.Reference.Addr); i > 0 {
		addrs[0], addrs[i] = addrs[i], addrs[0]
	}
	return addrs[:min(len(addrs), maxReferences)]
}

// bestTrial asks the rest of the addresses only if the first does not serve a
// page. Were a broken one the reference, edges that are broken alike would pass.
func (j *job) bestTrial(ctx context.Context, addrs []netip.Addr, terms table.Reference) *proof.Trial {
	all := make([]*proof.Trial, len(addrs))
	all[0] = j.try(ctx, j.request(terms, addrs[0]))
	if grade(all[0]) == 0 {
		return all[0]
	}
	var asking sync.WaitGroup
	for i := 1; i < len(addrs); i++ {
		asking.Go(func() { all[i] = j.try(ctx, j.request(terms, addrs[i])) })
	}
	asking.Wait()
	return slices.MinFunc(all, func(a, b *proof.Trial) int { return grade(a) - grade(b) })
}

// grade is lower for a trial that says more of the site.
func grade(t *proof.Trial) int {
	switch {
	case probe.Absent(t.Err):
		return 4
	case t.Err != nil:
		return 3
	case !t.Reference().Telling():
		return 2
	case t.Status >= http.StatusBadRequest:
		return 1
	}
	return 0
}
