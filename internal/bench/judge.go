package bench

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"slices"

	"github.com/activedns/activedns/internal/probe"
)

// maxHeads is how often an address is tried before its silence counts against it.
const maxHeads = 3

// A verdict says whether an address serves a site.
type verdict string

const (
	unchecked verdict = "" // no address showed a valid certificate to go by
	serves    verdict = "serves"
	broken    verdict = "broken"
	// odd has the certificate, but not the reply that most give. That may be a
	// parked page, or only a second CDN.
	odd verdict = "odd"
)

// A witness is one address, and what it replied for a name.
type witness struct {
	addr  netip.Addr
	votes int // the answers that gave it
	page  page
	err   error
}

// A page is the part of a reply that all copies of a site share.
type page struct {
	status           int
	redirect, server string
}

func (p page) failed() bool { return p.status >= http.StatusBadRequest }

// judge gives each answer its verdict. No resolver is taken on trust, so the
// addresses are judged by each other.
func (m *meter) judge(ctx context.Context, name string, answers []*answer) {
	var witnesses []*witness
	of := map[netip.Addr]*witness{}
	for _, a := range answers {
		if of[a.addr] == nil {
			of[a.addr] = &witness{addr: a.addr}
			witnesses = append(witnesses, of[a.addr])
			m.head(ctx, name, of[a.addr])
		}
		of[a.addr].votes++
	}
	if !slices.ContainsFunc(witnesses, func(w *witness) bool { return w.err == nil }) {
		return
	}
	votes := map[page]int{}
	for _, w := range witnesses {
		for tries := 1; tries < maxHeads && (errors.Is(w.err, probe.ErrSilent) || errors.Is(w.err, probe.ErrNoReply)); tries++ {
			m.head(ctx, name, w)
		}
		if w.err == nil {
			votes[w.page] += w.votes
		}
	}
	for _, a := range answers {
		a.verdict = of[a.addr].verdict(votes)
	}
}

// errSinkhole stands for the reply of an address that may not be probed. It
// counts only where another address serves the site.
var errSinkhole = errors.New("it is a private or special-purpose address")

func (m *meter) head(ctx context.Context, name string, w *witness) {
	if !m.admits(w.addr) {
		w.err = errSinkhole
		return
	}
	_ = m.pace.Wait(ctx) // Head then fails too
	reply, err := m.network.Head(ctx, probe.Request{Addr: netip.AddrPortFrom(w.addr, probe.HTTPSPort), Name: name, TLS: true})
	w.page, w.err = (page{status: reply.Status, redirect: reply.Redirect}), err
	if w.page.failed() {
		w.page.server = reply.Server
	}
}

func (w *witness) verdict(votes map[page]int) verdict {
	switch {
	case errors.Is(w.err, probe.ErrUnsent):
		return unchecked
	case w.err != nil:
		return broken
	}
	v := serves
	for other, n := range votes {
		if w.page.failed() && !other.failed() {
			return broken
		}
		if w.page.failed() == other.failed() && n > votes[w.page] {
			v = odd
		}
	}
	return v
}
