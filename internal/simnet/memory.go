package simnet

import (
	"context"
	"fmt"
	"net/netip"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
)

// How long silence lasts in a world that takes time, unless the context ends first.
const (
	queryWait         = 10 * time.Second
	pingWait          = time.Second
	connectWait       = 2500 * time.Millisecond
	resendWait        = time.Second            // before TCP repeats a lost SYN (RFC 6298 section 2.1)
	segmentResendWait = 200 * time.Millisecond // the least before Linux repeats any other segment
)

// A Starved host holds each exchange up for as much as maxStall, and misses a share of them.
const (
	maxStall        = 8 * BusyLag
	starvedTimeouts = 0.3
)

var (
	_ dnsclient.Exchanger = (*World)(nil)
	_ probe.Network       = (*World)(nil)
)

// Exchange answers a query. Silence is context.DeadlineExceeded, as it is on a
// real network.
func (w *World) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	overUDP := server.Transport == dnsclient.UDP
	var fate Fate
	var took time.Duration
	if overUDP {
		fate = w.Send(Datagram, server.Addr)
	} else {
		fate, took = w.handshake(server.Addr)
	}
	if _, timedOut := w.stall(); timedOut && server != w.Forwarder() {
		fate = Ignored
	}
	var reply *dns.Msg
	var work time.Duration
	switch fate {
	case Delivered:
		reply, work = w.RespondAfter(server.Addr.Addr(), query, overUDP)
	case Refused:
		return nil, w.after(ctx, took, syscall.ECONNREFUSED)
	}
	if reply == nil {
		return nil, w.after(ctx, queryWait, context.DeadlineExceeded)
	}
	if err := w.after(ctx, took+work+w.Delay(Datagram, server.Addr), nil); err != nil {
		return nil, err
	}
	return reply, nil
}

// Ping returns the RTT of each echo that is answered.
func (w *World) Ping(ctx context.Context, addr netip.Addr, count int, interval time.Duration) ([]time.Duration, error) {
	w.mu.Lock()
	forbidden := w.faults&NoPermission != 0
	w.mu.Unlock()
	if forbidden {
		return nil, fmt.Errorf("%w: %w", probe.ErrUnsent, syscall.EPERM)
	}
	to := netip.AddrPortFrom(addr, 0)
	var rtts []time.Duration
	var took time.Duration
	for i := range count {
		wait := pingWait
		if stall, timedOut := w.stall(); w.Send(Echo, to) == Delivered && !timedOut {
			wait = w.Delay(Echo, to) + w.Lag() + stall
			rtts = append(rtts, wait)
		}
		took = max(took, time.Duration(i)*interval+wait)
	}
	if err := w.after(ctx, took, nil); err != nil {
		return nil, err
	}
	return rtts, nil
}

// Lag implements probe.LagMeter.
func (w *World) Lag() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.faults&(Busy|Starved) != 0 {
		return BusyLag
	}
	return 0
}

// stall returns how long a Starved host holds up one exchange, or that it gives up on it.
func (w *World) stall() (stall time.Duration, timedOut bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.faults&Starved == 0 {
		return 0, false
	}
	w.stalls++
	roll := w.seed.About("stall").And(w.stalls)
	return time.Duration(roll.Fraction() * float64(maxStall)), roll.And(0).Chance(starvedTimeouts)
}

// Connect times a TCP handshake.
func (w *World) Connect(ctx context.Context, addr netip.AddrPort) (time.Duration, error) {
	fate, took := w.handshake(addr)
	stall, timedOut := w.stall()
	took += stall
	if timedOut {
		fate, took = Ignored, connectWait
	}
	failure := [...]error{Refused: probe.ErrRefused, Ignored: probe.ErrSilent}[fate]
	if err := w.after(ctx, took, failure); err != nil {
		return 0, err
	}
	return took, nil
}

// Head returns what an address says for a name.
func (w *World) Head(ctx context.Context, req probe.Request) (probe.Reply, error) {
	handshake, err := w.Connect(ctx, req.Addr)
	if err != nil {
		return probe.Reply{}, err
	}
	page, ok := w.Fetch(req.Addr, req.Name)
	reply := probe.Reply{Status: page.Status, Redirect: page.Redirect, Server: page.Server, Handshake: handshake}
	reply.ToHTTPS, reply.Resent = page.Redirect != "", handshake >= resendWait
	trip := func() time.Duration {
		stall, _ := w.stall()
		took := w.Delay(Segment, req.Addr) + stall
		if w.Send(Segment, req.Addr) == Lost {
			reply.Resent, took = true, 2*took+segmentResendWait
		}
		return took
	}
	if req.TLS {
		reply.Expires, reply.Key, reply.Greeting = page.Expires, fmt.Sprint("key ", page.Key), trip()
		err = w.greet(req, page, reply.Key)
	}
	reply.Wait = reply.Greeting
	if !ok {
		err = probe.ErrNoReply
	} else if err == nil {
		reply.Wait += trip() + w.NoteRequest(req.Addr.Addr())
	}
	if err == nil && page.Mute {
		err = probe.ErrNoReply
	}
	if err := w.after(ctx, reply.Wait, err); err != nil {
		return probe.Reply{}, err
	}
	return reply, nil
}

// greet returns how a TLS handshake fails.
func (w *World) greet(req probe.Request, page Page, key string) error {
	switch config, _ := w.ECHKey(req.Addr.Addr()); {
	case req.ECH != "" && req.ECH != string(sized(config)):
		return probe.ErrNoECH
	case req.Key == "":
		return [...]error{WrongName: probe.ErrWrongName, Untrusted: probe.ErrUntrusted, Expired: probe.ErrExpired}[page.Cert]
	case req.Key != probe.AnyKey && req.Key != key:
		return probe.ErrOtherKey
	}
	return nil
}

// handshake never returns Lost: a third lost SYN is Ignored.
func (w *World) handshake(to netip.AddrPort) (Fate, time.Duration) {
	var waited time.Duration
	fate := w.Send(Opening, to)
	for fate == Lost && waited+resendWait < connectWait {
		waited, fate = waited+resendWait, w.Send(Segment, to)
	}
	if fate == Lost || fate == Ignored {
		return Ignored, connectWait
	}
	return fate, waited + w.Delay(Opening, to)
}

// after returns result once d has passed, or the context's error if that is sooner.
func (w *World) after(ctx context.Context, d time.Duration, result error) error {
	if w.sleep != nil {
		_ = w.sleep(ctx, d) // its error is the context's
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return result
}
