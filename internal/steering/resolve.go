package steering

import (
	"context"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/table"
)

// Resolve answers a query from the table, or leaves it to the next stage.
func (s *Stage) Resolve(ctx context.Context, q pipeline.Query, block *Block, next pipeline.Stage) (pipeline.Result, error) {
	if q.Unsteered {
		return next.Resolve(ctx, q)
	}
	question, r := q.Msg.Question[0], &Outcome{stage: s, block: block}
	// A client that asks for no recursion gets whatever the next stage gives it. And
	// a proof holds for one name, so the target of a rewrite or of a local alias is not
	// steered: the client will ask that address for another site.
	ours := q.Msg.Opcode == dns.OpcodeQuery && q.Msg.RecursionDesired && question.Qclass == dns.ClassINET && strings.EqualFold(question.Name, q.Asked)
	name := strings.TrimSuffix(q.Asked, ".")
	if family, ok := familyOf(question.Qtype); ours && ok {
		s.Consult(ctx, block, table.Key{Name: name, Family: family}, r)
	} else if ours && question.Qtype == dns.TypeHTTPS {
		r.key.Name = name
	}
	if r.steers {
		result := r.answer(q.Msg)
		r.count(q, &result)
		return result, nil
	}

	result, err := next.Resolve(ctx, q)
	r.narrow(&result)
	if ours && question.Qtype == dns.TypeHTTPS && result.Reply != nil {
		s.screenECH(name, &result)
	} else if prefix, madeUp := s.gateway(result.Reply); ours && madeUp && question.Qtype == dns.TypeAAAA {
		result, r = s.translate(ctx, q, block, result, prefix)
	}
	r.count(q, &result)
	return result, err
}

// screenECH stops the steering of a name before any client has seen a new ECH key.
// The reply is looked at again whenever the name's records change.
func (s *Stage) screenECH(name string, result *pipeline.Result) {
	if config := table.ReadECH(result.Reply); config != "" {
		for _, key := range table.KeysOf(name) {
			result.Lease.Narrow(pipeline.Lease{Terms: []pipeline.Term{pipeline.While(keyStamp{s.cfg.Table.Stamp(key)})}})
		}
		s.sawECH(name, config)
	}
}

// narrow ends the lease of another stage's result when we might steer instead.
func (r *Outcome) narrow(result *pipeline.Result) {
	if r.use != nil && r.Plan == nil {
		result.Lease = nil // the owner's answer is still on its way
	}
	result.Lease.Narrow(r.Lease)
}

// count counts one query, and has the lease count those that follow.
func (r *Outcome) count(q pipeline.Query, result *pipeline.Result) {
	if r.Steered() {
		result.Gain = pipeline.Gain{Saved: r.saved, Nearest: r.Addrs[0]}
	}
	if q.Trace != nil {
		return
	}
	r.Count(q.Client, 1)
	if lease := result.Lease; lease != nil {
		lease.Repeats = append(lease.Repeats, func(client netip.Addr, _ time.Time, n uint32) bool { return r.Count(client, n) })
	}
}

func familyOf(qtype uint16) (_ table.Family, ok bool) {
	if qtype == dns.TypeAAAA {
		return table.IPv6, true
	}
	return table.IPv4, qtype == dns.TypeA
}

// Outcome is what the stage made of a query, and for how long it would do the same.
type Outcome struct {
	stage *Stage
	block *Block
	key   table.Key // it has no name if the query does not count towards popularity
	use   *use      // nil if the table has no record

	missing, steers bool
	saved           time.Duration

	*Plan // nil if the table has nothing to say
	pipeline.Lease
}

// Consult decides how a query for addresses is answered. It waits only for an owner's
// answer that is missing or too old.
func (s *Stage) Consult(ctx context.Context, block *Block, key table.Key, r *Outcome) {
	r.stage, r.block, r.key = s, block, key
	unchanged := pipeline.While(keyStamp{s.cfg.Table.Stamp(key)})
	if _, known := s.cfg.Table.Revision(key); !known {
		r.missing, r.Terms = true, []pipeline.Term{unchanged}
		return
	}
	r.use = s.uses.get(key, block.Index)
	r.Plan = s.plan(r.use, block, s.cfg.Now())
	if r.Plan == nil || r.outdated {
		await(ctx, s.refresh(r.use, block))
		r.Plan = s.plan(r.use, block, s.cfg.Now())
	} else if now := s.cfg.Now(); r.owner != nil && r.use.due(block, now, now) {
		s.refresh(r.use, block)
	}
	if r.Plan == nil || r.outdated {
		r.Plan = nil
		return
	}
	r.Lease = r.lease()
	if r.Steered() {
		r.steers, r.saved = !s.cfg.Shadow, max(r.OwnerRTT-r.RTT, 0)
	}
}

// Steered reports whether the table chose the addresses, or would have but for shadow mode.
func (r *Outcome) Steered() bool { return r.Plan != nil && r.Plan.Steered() }

// Count does the bookkeeping for n queries, and reports whether only their number
// matters from now on.
func (r *Outcome) Count(client netip.Addr, n uint32) (established bool) {
	cfg := &r.stage.cfg
	established = r.key.Name == "" || cfg.Count(r.key.Name, client, n)
	if r.missing {
		cfg.Missing(r.key)
	}
	if r.use != nil {
		r.use.queries.Add(uint64(n))
	}
	if r.block.Answered != nil {
		for range n {
			r.block.Answered(r.steers, r.key.Family, r.saved)
		}
	}
	return established
}

// answer gives the TTL that is left of the owner's. A stale answer is good for a
// moment, unless its owner allows no caching at all.
func (r *Outcome) answer(query *dns.Msg) pipeline.Result {
	ttl := uint32(r.owner.TTL / time.Second)
	countdown := pipeline.Countdown{
		Expires: r.owner.fetched.Add(r.owner.TTL.Truncate(time.Second)),
		Least:   min(ttl, 1), Most: min(ttl, uint32(r.stage.cfg.Policy.TTL/time.Second)),
	}
	if r.Set != nil {
		countdown.Most = min(countdown.Most, uint32(r.Set.TTL/time.Second))
	}
	r.Rotation = pipeline.Rotation{Addrs: r.Rotating, Turns: &r.use.turns}
	if r.Rotating > 1 {
		r.Rotation.Turn = r.Rotation.Next(query.Id)
	}
	reply := r.reply(query, countdown.TTL(r.stage.cfg.Now()), r.Rotation.Turn)
	countdown.Answers, countdown.Authorities = len(reply.Answer), len(reply.Ns)
	r.TTLs = []pipeline.Countdown{countdown}
	return pipeline.Result{Reply: reply, Why: pipeline.Steered, Lease: &r.Lease, Owner: r.owner.reply}
}
