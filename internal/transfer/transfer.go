// Package transfer follows a zone at its primaries, as a secondary server does. It
// does not hold the zone: it streams the records to a Consumer.
//
//	key, err := transfer.ReadKey(path)          // optional
//	primary, err := transfer.ParsePrimary(text) // IP or IP:PORT
//	f := transfer.New(transfer.Config{
//		Zone: "rpz.example.", Primaries: []netip.AddrPort{primary}, Key: key,
//		SOA: stored.SOA, Confirmed: stored.Time, // if the consumer has a copy already
//		Changed: func(s transfer.State) { ... }, // after each check
//	}, consumer)
//	go f.Run(ctx)
//	f.State() // at any time
//
// Run checks at once, then by the SOA's timers and on NOTIFY. A check asks every
// primary for the SOA, and transfers from the first that has a newer serial: by AXFR
// if there is no copy or it has expired, and else by IXFR (RFC 1995). A difference that
// fails, at the primary or at the consumer, is followed by an AXFR. All of it goes
// over TCP, and is signed if there is a key.
//
// The DNS listeners give each NOTIFY (RFC 1996) to Notify, which finds the followers
// that are running. A consumer need do nothing for that.
package transfer

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

// Consumer keeps the zone. Its methods are called by one goroutine: Begin, then Add
// and Delete, then Commit. If anything fails after Begin, be it Commit itself, Abort
// is called, and the zone must stay as it was before Begin.
//
// Records are of class IN and within the zone, their owners are in lower case, and the
// consumer may keep them. The SOA goes to Commit alone. Until then no record is known
// to be authentic.
type Consumer interface {
	Begin(Kind)
	Add(dns.RR) error
	// Delete is for a Difference. That may span several versions, so order matters: a
	// record may be deleted and added again, or the reverse. An error for a record that
	// is not there brings about a full copy.
	Delete(dns.RR) error
	Commit(*dns.SOA) error
	Abort()
}

// Kind says what a transfer's records are.
type Kind uint8

// The kinds.
const (
	Full       Kind = iota // the whole zone, to replace what is held
	Difference             // changes to what is held
)

// Config says which zone to follow, and how. Only Zone and Primaries are needed.
type Config struct {
	Zone      string
	Primaries []netip.AddrPort
	Key       Key
	Limits    Limits

	// SOA is that of the copy which the consumer has, and Confirmed is when a primary
	// last said that this copy was current.
	SOA       *dns.SOA
	Confirmed time.Time

	// Changed is called after each check, by the goroutine that calls the consumer. A
	// check is due when the copy expires.
	Changed func(State)
	Now     func() time.Time
	// Dial opens a TCP connection. See dnsclient.Client.DialTCP for a source address.
	Dial func(context.Context, netip.AddrPort) (net.Conn, error)
}

// Limits bounds one transfer. A field that is zero has its default.
type Limits struct {
	Records int           // 50 million
	Bytes   int64         // 4 GiB, as sent
	Time    time.Duration // 30 minutes
}

func (l Limits) orDefaults() Limits {
	return Limits{cmp.Or(l.Records, 50_000_000), cmp.Or(l.Bytes, 4<<30), cmp.Or(l.Time, 30*time.Minute)}
}

// State is how a follower stands.
type State struct {
	SOA       *dns.SOA  // of the copy in force, or nil; not to be changed
	Confirmed time.Time // when a primary last gave that copy, or had the same serial
	Expires   time.Time // unless it is confirmed again
	Expired   bool
	// Err is why the last check confirmed nothing, or left a newer version untaken.
	Err error
	// The transfers that were committed, and the checks that ended with an Err.
	Fulls, Differences, Failures uint64
}

// ParsePrimary reads IP or IP:PORT.
func ParsePrimary(text string) (netip.AddrPort, error) {
	server, err := dnsclient.ParseServer(text)
	if err != nil || server.Transport != dnsclient.UDP {
		return netip.AddrPort{}, fmt.Errorf("%q is not an IP address, with or without a port", text)
	}
	return server.Addr, nil
}

// newer compares serials, which wrap around (RFC 1982 section 3.2).
func newer(serial, than uint32) bool { return int32(serial-than) > 0 }
