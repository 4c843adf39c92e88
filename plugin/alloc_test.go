package plugin

import (
	"context"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/replay"
)

func TestAHitAllocatesNothing(t *testing.T) {
	simulate(t, "steered or passed", func(r *rig) {
		r.mismapped(site)
		r.start("", site)
		for _, name := range []string{site, "www.other.com"} {
			offer := &replay.Offer{Parts: make([]replay.Part, 1)} // as the guard leaves it
			query := new(dns.Msg).SetQuestion(name+".", dns.TypeA)
			if _, err := r.handler.ServeDNS(context.WithValue(r.Context(), replay.Key{}, offer), &client{addr: loopback}, query); err != nil {
				r.Fatal(err)
			}
			part, hit := offer.Parts[1], &replay.Hit{Now: time.Now(), Client: loopback}
			allocs := testing.AllocsPerRun(1000, func() {
				hit.Now = hit.Now.Add(10 * ms)
				if !part.Holds(hit) {
					r.Fatal("the answer does not hold")
				}
				part.Count(hit)
			})
			if allocs > 0 {
				r.Errorf("a hit for %s makes %v allocations", name, allocs)
			}
		}
	})
}
