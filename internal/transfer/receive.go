package transfer

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/miekg/dns"
)

// differenceError is the failure of an IXFR, where an AXFR may still succeed.
type differenceError struct{ error }

// transfer asks for the changes since a version, or with none for the whole zone.
func (f *Follower) transfer(ctx context.Context, primary netip.AddrPort, since *dns.SOA) error {
	limit := f.config.Limits.Time
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("the transfer took more than %v", limit))
	defer cancel()
	r := &receiver{zone: f.config.Zone, since: since, consumer: f.consumer}
	err := f.receive(ctx, primary, r)
	switch {
	case err == nil && !r.begun:
		return f.confirm(r.soa)
	case err == nil:
		f.update(func(s *State) {
			s.SOA, s.Confirmed = r.soa, f.config.Now()
			if r.kind == Full {
				s.Fulls++
			} else {
				s.Differences++
			}
		})
		return nil
	case r.begun:
		f.consumer.Abort()
	}
	if since != nil && (!r.begun || r.kind == Difference) {
		return differenceError{err}
	}
	return err
}

func (f *Follower) receive(ctx context.Context, primary netip.AddrPort, r *receiver) error {
	qtype, authority := dns.TypeAXFR, []dns.RR(nil)
	if r.since != nil {
		qtype, authority = dns.TypeIXFR, []dns.RR{r.since}
	}
	s, err := f.ask(ctx, primary, qtype, authority...)
	if err != nil {
		return err
	}
	for records, limits := 0, f.config.Limits; r.expect != nothing; {
		msg, err := s.next(ctx)
		if err != nil {
			return err
		}
		records += len(msg.Answer)
		switch {
		case records > limits.Records:
			return fmt.Errorf("the transfer has more than %d records", limits.Records)
		case s.bytes > limits.Bytes:
			return fmt.Errorf("the transfer has more than %d bytes", limits.Bytes)
		case records == 0:
			return errors.New("it answered with no records")
		}
		for _, rr := range msg.Answer {
			if err := r.take(rr); err != nil {
				return err
			}
		}
	}
	if err := s.vouched(); err != nil || !r.begun {
		return err
	}
	return f.consumer.Commit(r.soa)
}

// part is a place in a transfer.
type part uint8

const (
	opening   part = iota // the new SOA
	form                  // the record that tells a difference from a full copy
	content               // of a full copy
	deletions             // of one step of a difference
	additions
	nothing
)

// receiver reads the records of an AXFR (RFC 5936 section 2.2) or an IXFR (RFC 1995
// section 4), in which the zone's SOA marks the parts.
type receiver struct {
	zone     string
	since    *dns.SOA // nil for an AXFR
	consumer Consumer

	expect  part
	soa     *dns.SOA // of the version that is being sent
	reached uint32   // the serial that the steps so far lead to
	begun   bool
	kind    Kind
}

func (r *receiver) take(rr dns.RR) error {
	header := rr.Header()
	header.Name = strings.ToLower(header.Name)
	soa, isSOA := rr.(*dns.SOA)
	switch {
	case r.expect == nothing:
		return errors.New("records follow the end of the transfer")
	case header.Class != dns.ClassINET:
		return fmt.Errorf("a record of %s is not of class IN", header.Name)
	case isSOA && header.Name == r.zone && soa.Ns != "":
		return r.mark(soa)
	case r.expect == opening:
		return errors.New("the transfer does not begin with the zone's SOA")
	case r.expect == form:
		r.begin(Full, content)
	}
	switch {
	case isSOA || !r.within(header.Name):
		return nil // another zone's, and not this primary's to give
	case r.expect == deletions:
		return r.consumer.Delete(rr)
	}
	return r.consumer.Add(rr)
}

func (r *receiver) within(name string) bool {
	if strings.Contains(name, `\`) {
		return dns.IsSubDomain(r.zone, name) // which allocates
	}
	below, found := strings.CutSuffix(name, r.zone)
	return found && (below == "" || r.zone == "." || strings.HasSuffix(below, "."))
}

func (r *receiver) begin(kind Kind, first part) {
	r.begun, r.kind, r.expect = true, kind, first
	r.consumer.Begin(kind)
}

func (r *receiver) mark(soa *dns.SOA) error {
	switch last := r.soa != nil && soa.Serial == r.soa.Serial; {
	case r.expect == opening && r.since != nil && !newer(soa.Serial, r.since.Serial):
		r.soa, r.expect = soa, nothing
	case r.expect == opening:
		r.soa, r.expect = soa, form
	case r.expect == form && r.since != nil && soa.Serial == r.since.Serial:
		r.begin(Difference, deletions)
	case r.expect == form && last && r.since == nil: // for an IXFR, this could as well mean no change
		r.begin(Full, nothing)
	case r.expect == deletions:
		r.reached, r.expect = soa.Serial, additions
	case r.expect == content && last, r.expect == additions && last && soa.Serial == r.reached:
		r.expect = nothing
	case r.expect == additions && soa.Serial == r.reached:
		r.expect = deletions
	default:
		return fmt.Errorf("a SOA with serial %d is out of place in the transfer of serial %d", soa.Serial, r.soa.Serial)
	}
	return nil
}
