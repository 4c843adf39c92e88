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
	"github.com/activedns/activedns/table"
)

// maxReferences bounds the owner's addresses that are asked for the reference reply.
const maxReferences = 4

// replies holds what each address has said during one job.
type replies struct {
	mu   sync.Mutex
	from map[netip.Addr]outcome
}

type outcome struct {
	probe.Reply
	err error
}

// head asks an address for the site, once in a job.
func (j *job) head(ctx context.Context, addr netip.Addr) outcome {
	j.replies.mu.Lock()
	known, ok := j.replies.from[addr]
	j.replies.mu.Unlock()
	if ok {
		return known
	}

	request := probe.Request{Addr: j.record.Endpoint(addr), Name: j.key.Name, TLS: j.record.Verify == table.VerifyTLS}
	reply, err := j.cfg.Prober.Head(ctx, request)
	// One broken connection is too little to evict for.
	if c := j.record.Candidate(addr); errors.Is(err, probe.ErrNoReply) && c != nil && c.Proof.State == table.Proven {
		reply, err = j.cfg.Prober.Head(ctx, request)
	}

	j.replies.mu.Lock()
	defer j.replies.mu.Unlock()
	if j.replies.from == nil {
		j.replies.from = map[netip.Addr]outcome{}
	}
	j.replies.from[addr] = outcome{reply, err}
	return j.replies.from[addr]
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

	addr, best := j.bestReply(ctx, addrs)
	switch {
	case ctx.Err() != nil:
		return false, ctx.Err()
	case best.err == nil:
		return true, j.ready(table.Reference{Addr: addr, Status: best.Status, Redirect: best.Redirect, Server: best.Server})
	case absent(best.err) && j.record.Status == table.Ready && j.record.Owner.Has(j.record.Reference.Addr):
		// The owner's server is down, which is when the others are needed most.
		return true, nil
	}
	status, cause := table.NoReference, fmt.Errorf("%s: %w", addr, best.err)
	if errors.Is(cause, probe.ErrUnsent) {
		status = table.Unprobed
	}
	if err := j.leaveAlone(status, cause.Error()); err != nil || !absent(cause) && !errors.Is(cause, probe.ErrNoReply) {
		return false, err
	}
	return false, cause
}

// absent reports whether a probe met nobody, which may be our fault or pass soon.
func absent(err error) bool {
	return errors.Is(err, probe.ErrSilent) || errors.Is(err, probe.ErrRefused) || errors.Is(err, probe.ErrUnsent)
}

func (j *job) ready(reference table.Reference) error {
	j.newReference = difference(j.record.Reference, probe.Reply{
		Status: reference.Status, Redirect: reference.Redirect, Server: reference.Server,
	}) != ""
	return j.update(func(r *table.Record) {
		if !j.echMeanwhile(r) {
			r.Status, r.Detail, r.Reference = table.Ready, "", reference
		}
	})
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

// bestReply asks the rest of the addresses only if the first does not serve a
// page. Were a broken one the reference, edges that are broken alike would pass.
func (j *job) bestReply(ctx context.Context, addrs []netip.Addr) (netip.Addr, outcome) {
	if grade(j.head(ctx, addrs[0])) > 0 {
		var asking sync.WaitGroup
		for _, addr := range addrs[1:] {
			asking.Go(func() { j.head(ctx, addr) })
		}
		asking.Wait()
	}
	best := addrs[0]
	for _, addr := range addrs {
		if other, ok := j.replies.from[addr]; ok && grade(other) < grade(j.replies.from[best]) {
			best = addr
		}
	}
	return best, j.replies.from[best]
}

// grade is lower for an outcome that says more of the site.
func grade(o outcome) int {
	switch {
	case absent(o.err):
		return 4
	case o.err != nil:
		return 3
	case o.Status >= http.StatusInternalServerError:
		return 2
	case o.Status >= http.StatusBadRequest:
		return 1
	}
	return 0
}

// difference says how a reply differs from the owner's, or returns "".
func difference(want table.Reference, got probe.Reply) string {
	switch {
	case got.Status != want.Status:
		return fmt.Sprintf("it replies %d where the owner's address replies %d", got.Status, want.Status)
	case got.Redirect != want.Redirect:
		return fmt.Sprintf("it redirects to %q where the owner's address redirects to %q", got.Redirect, want.Redirect)
	case got.Status >= http.StatusBadRequest && got.Server != want.Server:
		// An error page is what any server gives for a site that it does not have.
		return fmt.Sprintf("its error page is from %q where the owner's is from %q", got.Server, want.Server)
	}
	return ""
}
