package worker

import (
	"context"
	"errors"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/table"
)

const (
	// walkBudget bounds the queries of one walk, repeats included.
	walkBudget = 8
	// maxFailures of them may fail.
	maxFailures = 2
)

// walk asks the servers of one record's target what they would tell other
// networks. As in Fury Route, the replica in one answer is the client of the next
// question. Unlike it, we can measure each step, and so need no vote.
type walk struct {
	*scout
	authority // its first server is in use
	record    *table.Record

	stops    []netip.Prefix // the networks still to ask for; the zero one is whoever sends the query
	covered  []netip.Prefix // those that a reply so far holds for
	nearest  time.Duration  // of the replicas so far
	sent     int
	failures int
	news     bool
}

// walk reports whether it added to the record something that needs measuring.
func (s *scout) walk(ctx context.Context, record *table.Record) bool {
	w := walk{scout: s, record: record, authority: s.findAuthority(ctx, targetOf(record)), nearest: math.MaxInt64}
	if len(w.servers) == 0 {
		return false
	}
	w.plan()
	for len(w.stops) > 0 && len(w.servers) > 0 && w.sent < walkBudget && w.failures < maxFailures {
		if w.covers(w.stops[0]) {
			w.stops = w.stops[1:]
		} else if !w.step(ctx) {
			break
		}
	}
	return w.news
}

// plan starts from our own network, then goes to the name's best replica, and to
// the nearest replicas of all names. A CDN that misplaces us may place those rightly.
func (w *walk) plan() {
	w.stops = w.ownNetworks()
	if replicas := w.replicas(w.record); len(replicas) > 0 {
		w.stops, w.nearest = append(w.stops, subnet.Of(replicas[0].Addr)), replicas[0].Score.RTT
	}
	for _, addr := range w.nearby[w.record.Family].pick(w.record.Name, w.cfg.Now().UnixNano()/int64(w.Cycle)) {
		if w.mayName(addr) { // the clients' networks may have changed
			w.stops = append(w.stops, subnet.Of(addr))
		}
	}
}

// ownNetworks does not try to learn the outer address of a NAT (RFC 7871 section
// 10). A query with no option is mapped by that address anyway.
func (w *walk) ownNetworks() []netip.Prefix {
	var own []netip.Prefix
	for _, network := range w.Networks {
		if table.FamilyOf(network.Addr()) == w.record.Family && w.Public(network.Addr()) {
			own = append(own, shortened(network))
		}
	}
	if len(own) > 0 {
		return own
	}
	if addr := w.Sender(w.servers[0]); addr.IsValid() && w.Public(addr) {
		return []netip.Prefix{subnet.Of(addr)}
	}
	return []netip.Prefix{{}}
}

func (w *walk) covers(network netip.Prefix) bool {
	return slices.ContainsFunc(w.covered, func(scope netip.Prefix) bool {
		return scope.Bits() <= network.Bits() && scope.Contains(network.Addr())
	})
}

// step asks for the first stop, and reports whether the walk may go on.
func (w *walk) step(ctx context.Context) bool {
	network := w.stops[0]
	reply, err := w.ask(ctx, network)
	switch {
	case errors.Is(err, dnsclient.ErrUnsent):
		w.servers = w.servers[1:]
		return true
	case err != nil:
		w.failures++
		w.servers = append(w.servers[1:], w.servers[0])
		return true
	}
	w.stops = w.stops[1:]
	if !w.add(reply.Answer) {
		return false
	}
	if network.IsValid() {
		if reply.scope == 0 {
			// A negative answer has no scope, whatever the others have (section 7.4).
			if len(w.covered) == 0 && len(reply.Addrs) > 0 {
				w.alike.Set(targetOf(w.record), w.cfg.Now())
			}
			return false
		}
		// A longer scope asks for more of the address, which we do not give.
		w.covered = append(w.covered, netip.PrefixFrom(network.Addr(), min(reply.scope, network.Bits())))
	}
	w.follow(ctx, reply.Addrs)
	return true
}

// add reports whether the record still has the target that was asked for. After a
// move, the old CDN goes on answering for it.
func (w *walk) add(answer table.Answer) (current bool) {
	w.cfg.Table.Update(w.record.Key, func(r *table.Record) bool {
		current = w.walkable(r) && r.Owner.Target == w.record.Owner.Target && r.Embargo.Equal(w.record.Embargo)
		if current && r.Add(table.SubnetSource, answer, w.cfg.Now()) {
			w.news = true
			w.finds.Add(1)
		}
		return current && len(answer.Addrs) > 0
	})
	return current
}

// follow measures one replica of an answer, and makes it the next stop if it is
// the nearest so far. The prober keeps the score for the job that comes after.
func (w *walk) follow(ctx context.Context, addrs []netip.Addr) {
	i := slices.IndexFunc(addrs, func(addr netip.Addr) bool {
		return w.mayName(addr) && (w.cfg.Barred == nil || !w.cfg.Barred(w.record.Name, addr))
	})
	if i < 0 {
		return
	}
	score, err := w.cfg.Prober.Measure(ctx, probe.Target{Addr: w.record.Endpoint(addrs[i]), Name: w.record.Name})
	if err == nil && score.RTT < w.nearest {
		w.stops, w.nearest = slices.Insert(w.stops, 0, subnet.Of(addrs[i])), score.RTT
	}
}
