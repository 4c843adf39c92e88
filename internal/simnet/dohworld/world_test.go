package dohworld

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

func TestDialTakesItsRoundTrips(t *testing.T) {
	w := New(1)
	near, old, far, walled := w.Providers[1], w.Providers[2], w.Providers[3], w.Providers[4]
	for _, c := range []struct {
		provider  *Provider
		transport dnsclient.Transport
		trips     time.Duration
		err       error
	}{
		{near, dnsclient.UDP, 0, nil},
		{near, dnsclient.TLS, 2, nil},
		{near, dnsclient.QUIC, 1, nil},
		{old, dnsclient.HTTPS, 3, nil},
		{far, dnsclient.QUIC, 2, nil},
		{old, dnsclient.QUIC, 0, syscall.ECONNREFUSED},
		{walled, dnsclient.TLS, dnsclient.StubWait / walled.RTT, context.DeadlineExceeded},
	} {
		server, least := dnsclient.Server{Transport: c.transport, Addr: netip.AddrPortFrom(c.provider.Addr, 853)}, time.Hour
		for range 10 {
			began := w.clock.Now()
			if _, err := w.Dial(t.Context(), server, func() {}); !errors.Is(err, c.err) {
				t.Fatalf("%s over %v: %v, want %v", c.provider.Label, c.transport, err, c.err)
			}
			least = min(least, w.clock.Now().Sub(began))
		}
		if trips := least / c.provider.RTT; trips != c.trips {
			t.Errorf("%s over %v takes %d round trips, want %d", c.provider.Label, c.transport, trips, c.trips)
		}
	}
}

func TestOnlyASignedZoneSavesTheTripForANewName(t *testing.T) {
	for signed, want := range map[bool][]int{false: {coldTrips, 0, 1}, true: {coldTrips, 0, 0}} {
		w := New(1)
		w.Signed = signed
		var got []int
		for _, label := range []string{"a", "a", "b"} {
			_, trips := w.resolve(w.Providers[1], new(dns.Msg).SetQuestion(label+"."+Zone+".", dns.TypeA))
			got = append(got, trips)
		}
		if !slices.Equal(got, want) {
			t.Errorf("signed %v: %v round trips, want %v", signed, got, want)
		}
	}
}
