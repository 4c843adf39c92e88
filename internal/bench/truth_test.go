package bench

import (
	"maps"
	"math"
	"math/rand/v2"
	"testing"
	"testing/synctest"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/stats"
)

// The truth comes from a twin of the world, with nothing taken from the run.
// Rotating sets and time pools are left out, as they depend on when they are asked.
func TestFiguresAgreeWithTheTruth(t *testing.T) {
	mix := simnet.EvenMix()
	delete(mix, simnet.Rotating)
	delete(mix, simnet.TimePool)
	// Bench goes by the reply and the ping, which do not tell these from the site.
	maps.DeleteFunc(mix, func(kind simnet.Kind, _ int) bool { return kind >= simnet.FalsePing })
	names := simnet.SampleNames(320)
	resolvers := []int{0, 7, 9, simnet.PoisoningResolver}
	check := func(t *testing.T, now clock.Clock, faults simnet.Fault, oneAtATime bool) {
		options := simnet.Options{Seed: 5, Mix: mix, Now: now.Now, Sleep: now.Sleep, MissDelay: true}
		r, twin := rigIn(simnet.Generate(names, options), now, resolvers...), simnet.Generate(names, options)
		r.SetFaults(faults)
		r.cfg.Simulated = oneAtATime
		result := r.run(t.Context())
		for i, got := range result.Resolvers {
			agree(t, got, twin, resolvers[i], result.Names.Compared)
		}
		if len(result.Resolvers) != len(resolvers) || result.Resolvers[3].Broken == 0 {
			t.Errorf("resolvers are missing, or the poisoner is clean: %+v", result)
		}
	}
	t.Run("by ping, one name at a time", func(t *testing.T) {
		now, _ := timed()
		check(t, now, 0, true)
	})
	t.Run("by TCP, many at once", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) { check(t, clock.System{}, simnet.NoPermission, false) })
	})
}

func agree(t *testing.T, got Resolver, twin *simnet.World, resolver, compared int) {
	server := twin.Resolvers()[resolver].Addr.Addr()
	var rtts, colds, warms, coldTotals, warmTotals []float64
	wrong := 0
	for _, name := range twin.Names() {
		reply, work := twin.RespondAfter(server, new(dns.Msg).SetQuestion(name+".", dns.TypeA), true)
		addr := firstAddr(reply, name+".", dns.TypeA)
		if _, ok := twin.Host(addr); !ok {
			continue
		}
		rtt, hit, miss := stats.Millis(twin.RTT(addr)), stats.Millis(twin.RTT(server)), stats.Millis(twin.RTT(server)+work)
		rtts, colds, warms = append(rtts, rtt), append(colds, miss), append(warms, hit)
		coldTotals, warmTotals = append(coldTotals, rtt+miss), append(warmTotals, rtt+hit)
		if !twin.Serves(addr, name) {
			wrong++
		}
	}
	// A lossy host may miss every probe that it gets.
	if compared > len(rtts) || compared < len(rtts)*98/100 || got.Broken != wrong || got.Warm.Broken != wrong {
		t.Errorf("%s: %d names and %d broken answers, and truly %d and %d", got.Name, compared, got.Broken, len(rtts), wrong)
	}
	for what, c := range map[string]struct {
		got   Metric
		truth []float64
	}{
		"cold RTT": {got.ServiceRTT, rtts}, "cold query": {got.QueryTime, colds}, "cold total": {got.Total, coldTotals},
		"warm RTT": {got.Warm.ServiceRTT, rtts}, "warm query": {got.Warm.QueryTime, warms}, "warm total": {got.Warm.Total, warmTotals},
	} {
		want := stats.Summarise(c.truth)
		for _, pair := range [][2]float64{{c.got.P25, want.P25}, {c.got.P50, want.P50}, {c.got.P75, want.P75}, {c.got.Avg, want.Avg}} {
			if math.Abs(pair[0]-pair[1]) > 0.05*pair[1] {
				t.Errorf("%s, %s: %+v, and truly %+v", got.Name, what, c.got.Summary, want)
			}
		}
	}
}

func TestIntervalsCoverTheTrueMean(t *testing.T) {
	const tries, mean = 200, 40
	dice, covered := rand.New(rand.NewPCG(3, 4)), 0
	for range tries {
		sample := make([]float64, 50)
		for i := range sample {
			sample[i] = mean + 10*dice.NormFloat64()
		}
		if in := bootstrap(sample); in[0] <= mean && mean <= in[1] {
			covered++
		}
	}
	if covered < tries*90/100 || covered > tries*99/100 {
		t.Errorf("%d of %d intervals hold the true mean, want about 95%%", covered, tries)
	}
}
