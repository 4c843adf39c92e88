// Package pipeline holds what every stage of a query shares: the Query, its Result,
// the Lease under which the fast lane may give that result again, and the wire form
// of a reply. It imports nothing of ours.
package pipeline

import (
	"context"
	"net/netip"
	"time"

	"github.com/miekg/dns"
)

// Stage answers a query, by itself or by asking the stage after it.
type Stage interface {
	Resolve(context.Context, Query) (Result, error)
}

// StageFunc is a function that is a Stage.
type StageFunc func(context.Context, Query) (Result, error)

// Resolve implements Stage.
func (f StageFunc) Resolve(ctx context.Context, q Query) (Result, error) { return f(ctx, q) }

// Query is one question of one client. It is made once, where the query comes in.
type Query struct {
	// Msg has one question, whose name is in lower case unless it is Verbatim.
	Msg *dns.Msg
	// Asked is the name that the client asked for, in lower case. Msg holds another
	// after a rewrite, or while a local alias is followed.
	Asked     string
	Client    netip.Addr
	Group     string
	Transport Transport
	// Unsteered asks for the owner's answer, and that the name not count as popular.
	Unsteered bool
	// Check asks a recursor only whether it could resolve anything now.
	Check bool
	// Trace, if it is set, hears each step of a resolution. The query does not count as popular.
	Trace func(Step)
	// Conn is the way back to the client. Only CoreDNS's plugins use it.
	Conn dns.ResponseWriter
}

// Step is one line of a trace.
type Step struct {
	Elapsed time.Duration
	Depth   int
	Text    string
}

// Verbatim reports whether a message and its replies must pass as they are: one
// that is signed, a transfer, or no query at all.
func Verbatim(msg *dns.Msg) bool {
	qtype := msg.Question[0].Qtype
	return msg.Opcode != dns.OpcodeQuery || qtype == dns.TypeAXFR || qtype == dns.TypeIXFR || msg.IsTsig() != nil
}

// Result is what a stage made of a query.
type Result struct {
	Reply *dns.Msg // nil if the query is dropped
	Why   Reason
	Lease *Lease // nil if the reply may not be given again
	// Sent says that the reply to a Verbatim query has gone to the client already.
	Sent bool
	// Owner is the reply that steering has replaced. It is shared.
	Owner *dns.Msg
	// Policy is the name of one that has matched.
	Policy string
	Gain   Gain
}

// Gain is what steering makes of a reply, or would but for shadow mode.
type Gain struct {
	Saved   time.Duration // the owner's RTT less ours
	Nearest netip.Addr    // zero if the table chose nothing
}

// Answers is one reply, given some times.
type Answers struct {
	Name  string // in lower case, with no final dot
	Type  uint16
	Group string
	Why   Reason
	Cause string // of a failure
	Gain  Gain
	Count uint32
}

// Reason says where a reply came from. There are few, so it can label a metric.
type Reason string

// The reasons.
const (
	Steered  Reason = "steered"
	Resolved Reason = "resolved" // a name server or a forwarder was asked
	Cached   Reason = "cached"
	Local    Reason = "local"
	Blocked  Reason = "blocked"
	Refused  Reason = "refused"
	Failed   Reason = "failed"
)

// Reasons lists them all.
func Reasons() []Reason { return []Reason{Steered, Resolved, Cached, Local, Blocked, Refused, Failed} }
