package edge

import (
	"bytes"
	"cmp"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/groups"
	"github.com/activedns/activedns/internal/lane"
	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/querylog"
)

// finish tells the observers and the lane before it sends the reply, so that the
// client's next query finds both up to date.
func (x *exchange) finish(result pipeline.Result, cause error, class *groups.Class) error {
	var reply packed
	if result.Reply != nil {
		reply = x.pack(result.Reply)
		x.tally.Rcode = reply.Rcode
	}
	result.Why = reasonOf(result.Why, reply.Msg)
	x.tally.group, x.tally.why, x.tally.cause, x.tally.gain = x.query.Group, result.Why, causeOf(result, cause), result.Gain
	x.measure(reply)
	taps := x.logged(append([]observe.Tap{{Queue: counts, Observer: x.tally}}, x.taps...), result, cause)
	keeper, hasLane := x.conn.(lane.Keeper)
	if hasLane && result.Lease != nil && reply.whole && result.Why != pipeline.Refused && result.Why != pipeline.Failed {
		x.tally.repeats = result.Lease.Repeats
		keeper.Keep(lane.Offer{Reply: reply.wire, MaxSize: x.maxSize, Lease: result.Lease, Class: class, Block: x.index, Taps: taps})
	}
	x.tell(taps)
	if result.Sent || reply.Msg == nil {
		return nil
	}
	return x.send(reply)
}

// reasonOf goes by what the client gets, which is nothing if the reply is nil.
func reasonOf(given pipeline.Reason, reply *dns.Msg) pipeline.Reason {
	switch {
	case reply == nil || reply.Rcode == dns.RcodeRefused:
		if given != pipeline.Blocked {
			return pipeline.Refused
		}
	case reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
		return pipeline.Failed
	}
	return given
}

// measure completes the record.
func (x *exchange) measure(reply packed) {
	r := &x.record
	r.Took, r.Reply, r.ReplySize = time.Since(r.Began), reply.wire, len(reply.wire)
	if reply.wire == nil && reply.Msg != nil {
		r.ReplySize = reply.Len()
		if len(x.taps) > 0 || x.queryLog != nil {
			r.Reply, _ = reply.Pack() // nor does it hand back the packet that it makes
		}
	}
}

// logged adds the query log's tap, if it wants this reply.
func (x *exchange) logged(taps []observe.Tap, result pipeline.Result, cause error) []observe.Tap {
	if !x.queryLog.Wants(result.Why) {
		return taps
	}
	return append(taps, x.queryLog.Tap(querylog.Exchange{
		Question: x.question, Group: x.query.Group, Transport: x.query.Transport,
		Why: result.Why, Policy: result.Policy, Cause: causeOf(result, cause), Reply: bytes.Clone(x.record.Reply),
	}))
}

// causeOf prefers an error to the extended error of the reply (RFC 8914).
func causeOf(result pipeline.Result, cause error) string {
	switch {
	case result.Why != pipeline.Failed && result.Why != pipeline.Refused:
	case cause != nil:
		return cause.Error()
	case result.Reply != nil && result.Reply.IsEdns0() != nil:
		for _, option := range result.Reply.IsEdns0().Option {
			if ede, ok := option.(*dns.EDNS0_EDE); ok {
				return cmp.Or(ede.ExtraText, dns.ExtendedErrorCodeToString[ede.InfoCode])
			}
		}
	}
	if result.Why == pipeline.Failed && result.Reply != nil {
		return "the reply was " + dnsclient.Rcode(result.Reply) + ", with no cause given"
	}
	return ""
}

func (x *exchange) tell(taps []observe.Tap) {
	for _, tap := range taps {
		tap.Put(int(x.record.Client.Port()), &x.record)
	}
}

// unserved logs a query that has not entered the pipeline. It has no reply if it is dropped.
func (x *exchange) unserved(why pipeline.Reason, cause error, reply packed) {
	x.measure(reply)
	x.tell(x.logged(nil, pipeline.Result{Why: why}, cause))
}
