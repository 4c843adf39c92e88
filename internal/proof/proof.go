// Package proof says what an address is asked, and when its reply is as good as the
// owner's. The worker proves addresses by it, and the monitor holds them to it.
package proof

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"time"
	"unicode"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

const (
	// Tries bounds the requests whose least time counts.
	Tries = 3
	// noise is what a server, or our own host, may add to a reply without being slow.
	noise = 20 * time.Millisecond
	// longPause is far more than a server needs for a page that it has at hand.
	longPause = 100 * time.Millisecond
	// A reply is clearly slower than another by both noise and this part of it.
	slowerDivisor = 4
	// Trips is the round trips to the first byte over TLS 1.3.
	Trips = 3
	// maxGreetingTrips is twice those of a TLS 1.2 handshake.
	maxGreetingTrips = 4
)

var (
	// ErrUntelling is why a reply of 429 or 5xx is no reference.
	ErrUntelling = errors.New("any server that is overloaded or cut off from the site would say the same")
	// ErrStrained comes with a silence that may be our own doing.
	ErrStrained = errors.New("this host was busy")
	// ErrUnheard says that all was done, but for a question to the name's own servers.
	ErrUnheard = errors.New("the name's own servers do not answer")
)

// Request returns what an address is asked for a record.
func Request(r *table.Record, addr netip.Addr) probe.Request {
	return probe.Request{
		Addr: r.Endpoint(addr), Name: r.Name, Key: r.Reference.Key, ECH: r.Reference.ECH,
		TLS: r.Verify == table.VerifyTLS && r.Reference.Basis != table.ByWord,
	}
}

// Difference says how a reply differs from the owner's, or returns nil.
func Difference(want table.Reference, got probe.Reply) error {
	switch {
	case got.Status != want.Status:
		return fmt.Errorf("it replies %d where the owner's address replies %d", got.Status, want.Status)
	case got.Redirect != want.Redirect:
		return fmt.Errorf("it redirects to %q where the owner's address redirects to %q", got.Redirect, want.Redirect)
	case got.Status >= http.StatusBadRequest && !strings.EqualFold(product(got.Server), product(want.Server)):
		// An error page is what any server gives for a site that it does not have.
		return fmt.Errorf("its error page is from %q where the owner's is from %q", got.Server, want.Server)
	}
	return nil
}

// product returns a Server header without its version, its comment, and the name of
// an edge, which is known by its digits: BunnyCDN for BunnyCDN-DE1-1078.
func product(server string) string {
	if end := strings.IndexAny(server, "/ ("); end >= 0 {
		server = server[:end]
	}
	if end := strings.IndexAny(server, "-_."); end > 0 && strings.ContainsFunc(server[end:], unicode.IsDigit) {
		return server[:end]
	}
	return server
}

// Trial is what one address has said to one request.
type Trial struct {
	probe.Reply       // the first, but with the least Handshake and Greeting of all
	Err         error // of the first
	Timing      table.Timing
	Strained    bool // whether our own host was busy during any request

	request probe.Request
	tries   int
}

// Begin sends the request once.
func Begin(ctx context.Context, prober *probe.Prober, request probe.Request) *Trial {
	t, strained := &Trial{request: request, tries: 1}, prober.Strain()
	t.Reply, t.Err = prober.Head(ctx, request)
	t.Timing, t.Strained = timingOf(t.Reply), strained()
	return t
}

func timingOf(r probe.Reply) table.Timing {
	return table.Timing{Total: r.Handshake + r.Wait, Turn: r.Wait - r.Greeting}
}

// Retime sends the request again for as long as a time is in doubt, and tries are left.
func (t *Trial) Retime(ctx context.Context, prober *probe.Prober, inDoubt func() bool) {
	strained := prober.Strain()
	for ; t.Err == nil && t.tries < Tries && inDoubt(); t.tries++ {
		// An error page may well come sooner than the site.
		if reply, err := prober.Head(ctx, t.request); err == nil && reply.Status == t.Status {
			timing := timingOf(reply)
			t.Timing = table.Timing{Total: min(t.Timing.Total, timing.Total), Turn: min(t.Timing.Turn, timing.Turn)}
			t.Handshake, t.Greeting = min(t.Handshake, reply.Handshake), min(t.Greeting, reply.Greeting)
		}
		t.Strained = t.Strained || strained()
	}
}

// Reference returns what others are to be held to.
func (t *Trial) Reference() table.Reference {
	return table.Reference{Addr: t.request.Addr.Addr(), Status: t.Status, Redirect: t.Redirect, Server: t.Server, ECH: t.request.ECH, Timing: t.Timing}
}

// Prompt reports whether the distance alone explains how long the reply took.
func (t *Trial) Prompt() bool { return t.Timing.Total <= Trips*t.Handshake+noise }

// Pauses reports whether the reply came long after an address at this distance could have sent it.
func (t *Trial) Pauses(rtt time.Duration) bool { return t.Timing.Turn > rtt+longPause }

// Slower returns an error if the first byte came clearly later than from the owner's
// address, on a new connection or on an open one. The address counts as so much nearer.
func (t *Trial) Slower(owner table.Timing, nearer time.Duration) error {
	for _, pair := range [][2]time.Duration{{t.Timing.Total - Trips*nearer, owner.Total}, {t.Timing.Turn - nearer, owner.Turn}} {
		if ours, theirs := pair[0], pair[1]; owner.Total > 0 && ours-theirs > max(noise, theirs/slowerDivisor) {
			return fmt.Errorf("it takes %d ms to the first byte where the owner's address takes %d ms", t.Timing.Total.Milliseconds(), owner.Total.Milliseconds())
		}
	}
	return nil
}

// Fronted reports whether the TLS handshake came from much further away than rtt
// and the TCP handshake would have it.
func (t *Trial) Fronted(rtt time.Duration) bool {
	return t.Greeting > maxGreetingTrips*max(rtt, t.Handshake)+noise
}

// ScoreOf returns a score as the table keeps it.
func ScoreOf(s probe.Score) table.Score {
	score := table.Score{Method: table.ICMP, RTT: s.RTT, Loss: s.Loss, Stale: s.Busy}
	if s.TCP {
		score.Method = table.TCP
	}
	return score
}
