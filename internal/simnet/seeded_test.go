package simnet_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/simnet"
)

// The figures in the README and the docs are those of seeded worlds. A change
// that moves this sum moves them too, and they must be measured again.
func TestASeedKeepsItsWorld(t *testing.T) {
	now := clock.NewSimulated(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))
	w := simnet.Generate(simnet.SampleNames(100), simnet.Options{Seed: 1, Now: now.Now, Sleep: now.Sleep, MissDelay: true})
	sum, ctx := sha256.New(), context.Background()
	for i, name := range w.Names() {
		for _, family := range []simnet.Family{simnet.IPv4, simnet.IPv6} {
			query := new(dns.Msg).SetQuestion(name+".", family.Type()).SetEdns0(dns.DefaultMsgSize, true)
			query.Id = 1
			query.IsEdns0().Option = []dns.EDNS0{
				&dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: 24, Address: net.IP{198, 18, byte(i), 0}},
			}
			for _, server := range append(w.Resolvers(), w.Forwarder(), w.Forwarder()) {
				reply, err := w.Exchange(ctx, server, query)
				fmt.Fprintln(sum, reply, err, now.Now())
			}
			for _, seen := range w.Returned(name, family) {
				rtts, err := w.Ping(ctx, seen.Addr, 2, time.Second)
				fmt.Fprintln(sum, seen, rtts, err, w.Serves(seen.Addr, name))
			}
		}
	}
	if got, want := fmt.Sprintf("%.8x", sum.Sum(nil)), "2c252b136cb381df"; got != want {
		t.Errorf("the world's sum is %s, want %s", got, want)
	}
}
