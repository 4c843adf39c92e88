package recursor

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/scrub"
	"github.com/activedns/activedns/recursor/internal/upstream"
)

const (
	traceCacheSize = 8 << 20 // more than one request's budget can fetch
	maxShown       = 8       // records of one set
)

// Step is one line of a trace.
type Step struct {
	Elapsed time.Duration
	Depth   int // how many lookups of keys or servers it lies within
	Text    string
}

type tracer struct {
	start time.Time
	depth int
	steps []Step
}

// Trace resolves a question from the root, as if nothing were cached, and tells
// each step. It leaves the cache as it was.
func (r *Recursor) Trace(ctx context.Context, name string, qtype uint16) ([]Step, *dns.Msg) {
	t := r.newTask(newBudget())
	t.store, t.trace = newStore(traceCacheSize), &tracer{start: time.Now()}
	query := new(dns.Msg).SetQuestion(dns.Fqdn(name), qtype).SetEdns0(pipeline.UDPSize, true)
	reply := r.respond(query, nil, func(key cache.Key) outcome {
		if ctx.Err() != nil {
			return outcome{fault: outOfTime}
		}
		if l := r.localLink(key, r.cfg.Now()); l != nil {
			t.note("%s is a special-use name, and is answered here", key.Name)
			return l.at(r.cfg.Now())
		}
		t.note("resolving %s %s; %s", key.Name, dns.Type(key.Type), r.cached(key))
		if z := r.routeFor(key); z != nil {
			t.note("it lies in %s", z)
		}
		l, fault := t.resolve(key)
		if fault != nil {
			t.note("failed: %s", fault.reason)
			return outcome{fault: fault}
		}
		return l.at(r.cfg.Now())
	})
	return t.trace.steps, reply
}

func (r *Recursor) cached(key cache.Key) string {
	now := r.cfg.Now()
	if l := r.store.link(key, now); l.fresh(now) {
		return fmt.Sprintf("clients get the cached %s (%s) for %d s more", l.kind, l.verdict.Status, l.at(now).ttl)
	}
	if fault := r.store.failures.Get(key); fault.holds(now) {
		return "a failure is cached: " + fault.reason
	}
	return "it is not in the cache"
}

func (t *task) note(format string, args ...any) {
	if tr := t.trace; tr != nil {
		tr.steps = append(tr.steps, Step{time.Since(tr.start), tr.depth, fmt.Sprintf(format, args...)})
	}
}

// indent notes the start of a lookup within another. The caller calls end.
func (t *task) indent(format string, args ...any) (end func()) {
	if t.trace == nil {
		return func() {}
	}
	t.note(format, args...)
	t.trace.depth++
	return func() { t.trace.depth-- }
}

func (t *task) noteVerdict(what string, verdict dnssec.Verdict, signer string) {
	switch {
	case t.trace == nil || t.cfg.NoValidation:
	case verdict.Status == dnssec.Secure:
		t.note("%s is secure: signed by %s", what, signer)
	default:
		t.note("%s is %s: %s", what, verdict.Status, verdict.Reason)
	}
}

func (in *inquiry) noteQuery(c *candidate, q upstream.Query) {
	switch {
	case in.trace == nil:
	case in.forwarding:
		in.note("asking the forwarder %s for %s %s", c, q.Name, dns.Type(q.Type))
	default:
		in.note("asking %s, a server of %s, for %s %s", c, q.Zone, q.Name, dns.Type(q.Type))
	}
}

func (in *inquiry) noteReply(c *candidate, result *upstream.Result, reply *scrub.Reply) {
	if in.trace == nil {
		return
	}
	what := summarise(reply)
	if reply.Kind == scrub.Lame {
		what = reply.Kind.String() + ": it " + lameness(result.Msg, in.forwarding)
	}
	in.note("%s replied in %v%s: %s", c.place(), result.RTT.Round(100*time.Microsecond), result.Note, what)
}

func (t *task) noteCopy(zone string, serial uint32, reply *scrub.Reply) {
	if t.trace != nil {
		t.note("our copy of %s, at serial %d, says: %s", zone, serial, summarise(reply))
	}
}

func summarise(reply *scrub.Reply) string {
	what := reply.Kind.String()
	switch reply.Kind {
	case scrub.Referral:
		servers := make([]string, len(reply.Servers))
		for i, server := range reply.Servers {
			servers[i] = server.Name
		}
		what += fmt.Sprintf(" to %s at %s", reply.Cut, list(servers))
	case scrub.Answer, scrub.Alias:
		what += ": " + describe(reply.Answer[0])
	}
	if reply.Hearsay {
		what += " (not authoritative)"
	}
	return what
}

func describe(set dnssec.Set) string {
	values := make([]string, len(set.Records))
	for i, rr := range set.Records {
		switch rr := rr.(type) {
		case *dns.DNSKEY:
			values[i] = fmt.Sprint("key ", rr.KeyTag())
		case *dns.DS:
			values[i] = fmt.Sprint("for key ", rr.KeyTag)
		default:
			// Some types print a server's bytes as they are.
			quoted := fmt.Sprintf("%+q", strings.TrimPrefix(rr.String(), rr.Header().String()))
			values[i] = strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)
		}
	}
	return dns.Type(set.Type()).String() + " " + list(values)
}

func list(items []string) string {
	if len(items) > maxShown {
		return fmt.Sprintf("%s and %d more", strings.Join(items[:maxShown], ", "), len(items)-maxShown)
	}
	return strings.Join(items, ", ")
}
