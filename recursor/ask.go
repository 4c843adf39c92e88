package recursor

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/scrub"
	"github.com/activedns/activedns/recursor/internal/upstream"
)

const (
	// How long the servers of a zone have to reply, and how long if they were all
	// silent last time.
	zoneWait = 3 * time.Second
	downWait = 1200 * time.Millisecond
	// maxPending bounds the queries that one question has out at once.
	maxPending = 8
	// maxTries is the most that one address is sent one question (RFC 9520 section
	// 3.1). The last try is over TCP, which passes where large datagrams do not.
	maxTries = 3
	// maxRejected bounds the servers asked for an answer that is their own and
	// validates, and
	// maxLameProbes those asked a question that can be done without.
	maxRejected   = 5
	maxLameProbes = 3
)

// inquiry is one question to the servers of one zone. A server that is late is
// not given up: the next is asked as well, and the first good reply wins.
type inquiry struct {
	nameServers
	key      cache.Key
	optional bool
	judge    judge
	// gate is the zone whose share it counts against. Forwarders stand for many.
	gate       string
	forwarding bool
	pass       upstream.Pass

	results  chan *upstream.Result
	pending  int
	wait     time.Duration
	deadline time.Time

	sent, lame, rejected int
	down                 bool
	starved              bool // this process had no socket for a query, which says nothing of the servers
	hearsay              *scrub.Reply
	complaint            string // the last thing that went wrong
}

// ask returns a referral, or a reply that the judge, if there is one, has taken.
func (t *task) ask(c *cut, key cache.Key, optional bool, judge judge) (*scrub.Reply, *failure) {
	if c.copied() {
		return t.consult(c.route, key, judge)
	}
	gate, sponsor, forwarding := c.zone, c.zone, c.configured() && c.route.forwards()
	if forwarding {
		gate, sponsor = "forwarded "+dnsname.Registered(dnsname.Plain(key.Name))+".", key.Name
	}
	if len(t.seeking) > 0 {
		sponsor = t.seeking[0]
	}
	pass, ok := t.pool.Enter(gate, key.Type, sponsor)
	if !ok {
		t.budget.shed.Store(true)
		t.cfg.Observe(limitZone)
		return nil, unreachable(c, "too many queries are waiting for them")
	}
	in := inquiry{
		nameServers: t.newNameServers(c), key: key, optional: optional, judge: judge, gate: gate, forwarding: forwarding, pass: pass,
		results: make(chan *upstream.Result, maxPending), wait: zoneWait,
	}
	switch {
	case pass.Down, c.configured() && c.route.down.Load():
		in.wait = downWait
	case forwarding && c.route.iterates():
		in.wait = firstWait
	case forwarding:
		in.wait = forwardWait
	}
	reply, fault := in.conclude()
	if c.configured() {
		t.routeAsked(c.route, reply != nil || in.rejected > 0)
		return reply, fault
	}
	// A root whose hints all refuse is as good as unreachable.
	refused := fault != nil && c.learned.IsZero() && !optional && in.rejected == 0 && !in.starved && t.fair()
	t.zoneAsked(c.zone, reply != nil, in.down || refused)
	return reply, fault
}

func (in *inquiry) conclude() (*scrub.Reply, *failure) {
	silent := false
	defer func() { in.down = in.pass.Leave(silent) }()
	reply := in.run()
	if in.pending > 0 && in.pool.Crowded() {
		in.abandon()
	}
	if reply != nil {
		return reply, nil
	}
	if fault := in.spent(); fault != nil {
		return nil, fault
	}
	if in.sent == 0 {
		in.complaint = "none has an address that can be used"
		if in.cut.configured() && slices.ContainsFunc(in.cut.route.servers, func(s *configured) bool { return s.loops.Load() }) {
			in.complaint = "there is a forwarding loop"
		}
		return nil, unreachable(in.cut, in.complaint)
	}
	fault := unreachable(in.cut, in.complaint)
	silent = !in.heard && !in.starved && in.fair()
	fault.silent = silent
	return nil, fault
}

func unreachable(c *cut, why string) *failure {
	whom := "the servers of " + c.zone
	switch {
	case c.configured() && c.route.forwards():
		whom = "the forwarders"
	case c.zone == ".":
		whom = "the servers of the root"
	}
	return &failure{code: dns.ExtendedErrorCodeNoReachableAuthority, reason: "no answer from " + whom + " (" + why + ")"}
}

func (in *inquiry) run() *scrub.Reply {
	timer := time.NewTimer(in.wait)
	defer timer.Stop()
	in.deadline, in.complaint = time.Now().Add(in.wait), "no reply"
	var ousted <-chan struct{}
	for in.rejected < maxRejected && (!in.optional || in.lame < maxLameProbes) && in.life.Err() == nil {
		asked, patience := in.sendNext()
		left := min(time.Until(in.deadline), time.Until(in.budget.start.Add(maxTime)))
		if len(in.results) == 0 && (in.pending == 0 || left <= 0) {
			break
		}
		if asked == nil {
			patience = left
		}
		timer.Reset(min(patience, left))
		select {
		case result := <-in.results:
			if errors.Is(result.Err, upstream.ErrBulky) {
				in.giveWay()
				return nil
			}
			if reply := in.read(result); reply != nil {
				return reply
			}
		case <-ousted:
			in.giveWay()
			return nil
		case <-timer.C:
			ousted = in.pass.Lag()
			if asked != nil && patience <= left {
				in.note("%s is late", asked)
				in.pool.Late(asked.addr, patience)
				if in.forwarding {
					in.checkLoop(in.cut.route, asked.configured)
				}
			}
		}
	}
	// A server that answers from its cache is better than none.
	if in.hearsay != nil && in.take(in.hearsay) {
		return in.hearsay
	}
	return nil
}

// sendNext asks the next server, if there is one to ask.
func (in *inquiry) sendNext() (asked *candidate, patience time.Duration) {
	if len(in.results) > 0 || in.pending == maxPending || in.spent() != nil || !time.Now().Before(in.deadline) {
		return nil, 0
	}
	known := len(in.candidates)
	// What can be done without is not worth a search for more servers.
	c := in.next(in.pending > 0, !in.optional || in.lame == 0)
	if c == nil || in.spent() != nil {
		return nil, 0
	}
	if len(in.candidates) > known {
		in.deadline = time.Now().Add(in.wait)
	}
	q := in.query(c, c.tries)
	if err := in.pool.Send(in.life, q, in.pending > 0, in.results); err != nil {
		if in.pending == 0 {
			in.budget.shed.Store(true)
			in.cfg.Observe(limitTotal)
			in.sent, in.complaint = in.sent+1, err.Error()
		}
		return nil, 0
	}
	in.noteQuery(c, q)
	in.budget.queries.Add(1)
	in.pending++
	in.sent++
	c.tries++
	c.turn = cmp.Or(c.turn, in.sent)
	return c, c.patience << (c.tries - 1)
}

func (in *inquiry) query(c *candidate, try int) upstream.Query {
	q := upstream.Query{
		Zone: in.gate, Name: in.key.Name, Type: in.key.Type, Addr: c.addr, Try: try, TCP: try == maxTries-1,
		Inside: in.cut.route.private(),
	}
	if in.forwarding {
		q.Via, q.Recurse, q.Unchecked = &c.configured.Server, true, in.checksFor(in.cut.route, q.Name)
	}
	return q
}

// abandon ends the queries that are still out. Otherwise they run on, to show how slow
// their servers are.
func (in *inquiry) abandon() {
	for _, c := range in.candidates {
		for try := range c.tries {
			in.pool.Abandon(in.query(c, try), in.results)
		}
	}
}

// compareFamilies learns from the first reply whether the other family of addresses
// leads anywhere, and now and then gives one that does not another chance.
func (in *inquiry) compareFamilies(replied *candidate) {
	for _, c := range in.candidates {
		switch addr := c.addr.Addr(); {
		case addr.Is4() == replied.addr.Addr().Is4():
		case c.tries > 0 && c.turn < replied.turn:
			in.pool.Lost(addr)
		case c.tries == 0 && c.unrouted && in.pool.ClaimRetry(addr):
			_ = in.pool.Send(in.life, in.query(c, 0), true, make(chan *upstream.Result, 1)) // or the next will
		}
	}
}

// read returns the reply in result if it ends the inquiry.
func (in *inquiry) read(result *upstream.Result) *scrub.Reply {
	in.pending--
	in.budget.queries.Add(result.Fallbacks)
	c := in.candidate(result.Addr)
	if result.Err != nil {
		in.missed(c, result.Err)
		return nil
	}
	if !in.heard && !result.Inside {
		in.compareFamilies(c)
	}
	in.heard = true
	if c.done {
		return nil // the reply to a repeat
	}
	c.done = true
	question := scrub.Question{Zone: in.cut.zone, Name: in.key.Name, Type: in.key.Type, AnyGlue: in.cfg.AnyGlue}
	if in.forwarding {
		question.Zone, question.Recursive = ".", true
	}
	reply := scrub.Read(result.Msg, question)
	in.noteReply(c, result, reply)
	switch {
	case reply.Kind == scrub.Lame:
		in.lame++
		in.complaint = c.place() + " " + lameness(result.Msg, in.forwarding)
	case reply.Hearsay:
		// An empty reply may be no more than a server's way to say that it is lame.
		if in.hearsay == nil || reply.Kind == scrub.Referral || reply.Answer != nil || reply.SOA.Records != nil {
			in.hearsay = reply
		}
		in.rejected++
	case in.take(reply):
		return reply
	default:
		in.rejected++
		in.deadline = time.Now().Add(in.wait) // validation has taken time of its own
	}
	// That one name fails says nothing of a forwarder.
	if !in.forwarding || reply.Kind == scrub.Lame && result.Msg.Rcode != dns.RcodeServerFailure {
		in.pool.Lame(in.cut.zone, c.addr)
	}
	return nil
}

func (in *inquiry) take(reply *scrub.Reply) bool {
	return reply.Kind == scrub.Referral || in.judge == nil || in.judge(reply, in.cut.zone)
}

func (in *inquiry) missed(c *candidate, err error) {
	// A query that is joined just as its sender abandons it is as good as lost.
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		return
	}
	in.note("%s: %v", c, err)
	c.done = c.done || c.tries < maxTries // a refusal of TCP leaves the datagrams out
	if errors.Is(err, dnsclient.ErrUnsent) {
		in.budget.queries.Add(-1)
	}
	if dnsclient.NoSocket(err) {
		in.starved, in.complaint = true, "this resolver is out of file descriptors"
	} else if !in.heard {
		in.complaint = c.place() + " cannot be reached"
		if c.configured != nil && c.configured.Transport != dnsclient.UDP {
			in.complaint = c.String() + ": " + err.Error() // it may be the certificate
		}
	}
}

func lameness(msg *dns.Msg, forwarder bool) string {
	if name, known := dns.RcodeToString[msg.Rcode]; known && msg.Rcode != dns.RcodeSuccess {
		return "replied " + name
	}
	if forwarder {
		return "does not resolve for us"
	}
	return "does not serve the zone"
}
