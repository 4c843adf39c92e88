package worker

import (
	"net/netip"
	"slices"
	"testing"
	"time"
)

func TestRule5AnOperatorsAddressesShareOnePace(t *testing.T) {
	simulate(t, func(r *rig) {
		one, other := netip.MustParseAddr("223.5.5.5"), netip.MustParseAddr("223.6.6.6")
		r.cfg.Rate, r.cfg.Resolvers = 1, []Resolver{r.parse(one.String()), r.parse("tls://dns.alidns.com@" + other.String()), r.parse(resolverA.String())}
		r.Worker = New(r.cfg)
		r.measure()
		times := slices.Concat(r.times[query(one)], r.times[query(other)], r.times[query(resolverA)])
		if len(times) != 3 || times[0].Sub(times[1]).Abs() < time.Second || times[2].After(times[0]) || times[2].After(times[1]) {
			t.Errorf("the queries went out at %v", times)
		}
	})
}
