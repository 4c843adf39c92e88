package compare

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/subnet"
)

// Cause is why two answers differ. The empty one says that they do not.
type Cause string

// The causes.
const (
	Unanswered Cause = "unanswered"
	Blocked    Cause = "blocked"
	Rcode      Cause = "rcode"
	Empty      Cause = "empty"
	Validated  Cause = "validated"
	Private    Cause = "private"
	Local      Cause = "local"
	Records    Cause = "records"
	Steered    Cause = "steered"
	Rotation   Cause = "rotation"
	Transient  Cause = "transient"
	Order      Cause = "order"
	TTL        Cause = "ttl"
)

// causes is in the order of a report.
var causes = []Group{
	{Cause: Unanswered, Matters: true, Meaning: "only one of them replies"},
	{Cause: Blocked, Matters: true, Meaning: "one blocks or redirects the name, and the other does not, or not alike"},
	{Cause: Rcode, Matters: true, Meaning: "the response codes differ"},
	{Cause: Empty, Matters: true, Meaning: "only one has records of the type"},
	{Cause: Validated, Matters: true, Meaning: "only one has validated the answer"},
	{Cause: Private, Matters: true, Meaning: "the addresses differ, and some are private"},
	{Cause: Local, Matters: true, Meaning: "one answers from its own data, and the other differently"},
	{Cause: Records, Matters: true, Meaning: "records other than addresses differ"},
	{Cause: Steered, Meaning: "the new one has chosen nearer addresses"},
	{Cause: Rotation, Meaning: "other public addresses or aliases, as from a CDN's rotation or from steering"},
	{Cause: Transient, Meaning: "a difference was gone when both were asked again"},
	{Cause: Order, Meaning: "the same records in another order"},
	{Cause: TTL, Meaning: "the same records with other TTLs"},
}

// Matters reports whether a client would notice.
func (c Cause) Matters() bool {
	return slices.ContainsFunc(causes, func(g Group) bool { return g.Cause == c && g.Matters })
}

// Answer is what one resolver said.
type Answer struct {
	Rcode     string   `json:"rcode"` // empty if it did not reply
	Aliases   []string `json:"aliases,omitempty"`
	Records   []string `json:"records,omitempty"` // the data of those of the asked type
	Validated bool     `json:"validated"`
	Blocked   bool     `json:"blocked"`

	own, private bool
	ttl          uint32
}

func answerOf(reply *dns.Msg, qtype uint16) (a Answer) {
	if reply == nil {
		return a
	}
	a = Answer{Rcode: dnsclient.Rcode(reply), Validated: reply.AuthenticatedData, Blocked: saysBlocked(reply), own: reply.Authoritative}
	for _, rr := range reply.Answer {
		addr := dnsclient.Address(rr).Unmap()
		a.Blocked = a.Blocked || addr.IsUnspecified()
		a.private = a.private || isPrivate(addr)
		switch rrtype := rr.Header().Rrtype; {
		case rrtype == qtype || qtype == dns.TypeANY:
			a.Records, a.ttl = append(a.Records, dataOf(rr)), max(a.ttl, rr.Header().Ttl)
		case rrtype == dns.TypeCNAME:
			a.Aliases = append(a.Aliases, dataOf(rr))
		}
	}
	return a
}

func isPrivate(addr netip.Addr) bool {
	return addr.IsValid() && (addr.IsPrivate() || !addr.IsGlobalUnicast() || subnet.Shared.Contains(addr))
}

// saysBlocked goes by the extended error (RFC 8914), or by the SOA that BIND adds for an RPZ.
func saysBlocked(reply *dns.Msg) bool {
	blocks := []uint16{dns.ExtendedErrorCodeForgedAnswer, dns.ExtendedErrorCodeBlocked, dns.ExtendedErrorCodeCensored, dns.ExtendedErrorCodeFiltered}
	return slices.ContainsFunc(reply.Extra, func(rr dns.RR) bool {
		opt, ok := rr.(*dns.OPT)
		return rr.Header().Rrtype == dns.TypeSOA || ok && slices.ContainsFunc(opt.Option, func(option dns.EDNS0) bool {
			cause, ok := option.(*dns.EDNS0_EDE)
			return ok && slices.Contains(blocks, cause.InfoCode)
		})
	})
}

// dataOf leaves out what two honest caches may have differently.
func dataOf(rr dns.RR) string {
	data := strings.TrimPrefix(rr.String(), rr.Header().String())
	switch rr := rr.(type) {
	case *dns.SOA:
		return strings.ToLower(rr.Ns + " " + rr.Mbox)
	case *dns.CNAME, *dns.NS, *dns.MX, *dns.PTR, *dns.SRV, *dns.DNAME:
		return strings.ToLower(data)
	}
	return data
}

func (a Answer) String() string {
	words := slices.Concat([]string{a.Rcode}, a.Aliases, a.Records)
	switch {
	case a.Rcode == "":
		return "no reply"
	case a.Blocked:
		words = append(words, "(blocked)")
	case a.Validated:
		words = append(words, "(validated)")
	}
	return strings.Join(words, " ")
}

// byPlace holds the types whose data a CDN chooses for each asker. That of ANY is each server's choice (RFC 8482).
var byPlace = []uint16{dns.TypeA, dns.TypeAAAA, dns.TypeHTTPS, dns.TypeSVCB, dns.TypeCNAME, dns.TypeANY}

func causeOf(qtype uint16, a, b Answer) Cause {
	sameSet := slices.Equal(slices.Sorted(slices.Values(a.Records)), slices.Sorted(slices.Values(b.Records)))
	switch {
	case a.Rcode != b.Rcode && (a.Rcode == "" || b.Rcode == ""):
		return Unanswered
	case (a.Blocked || b.Blocked) && (a.Rcode != b.Rcode || !sameSet && !sameDetour(a, b)):
		return Blocked
	case a.Rcode != b.Rcode:
		return Rcode
	case (a.Records == nil) != (b.Records == nil):
		return Empty
	case a.Validated != b.Validated && !a.Blocked && !b.Blocked:
		return Validated
	case !sameSet:
		return causeOfOtherData(qtype, a, b)
	case !slices.Equal(a.Aliases, b.Aliases):
		return Rotation
	case !slices.Equal(a.Records, b.Records):
		return Order
	case a.ttl != b.ttl:
		return TTL
	}
	return ""
}

// sameDetour reports whether both lead to one name, whose addresses may then rotate.
func sameDetour(a, b Answer) bool {
	return a.Aliases != nil && b.Aliases != nil && a.Aliases[0] == b.Aliases[0] && a.Blocked == b.Blocked
}

func causeOfOtherData(qtype uint16, a, b Answer) Cause {
	switch {
	case a.private || b.private:
		return Private
	case (a.own || b.own) && qtype != dns.TypeANY && !sameDetour(a, b):
		return Local
	case !slices.Contains(byPlace, qtype):
		return Records
	}
	return Rotation
}
