package probe

import (
	"context"
	"slices"
	"sync"
	"time"
)

// Loss is told from bad luck by Wald's sequential test, between paths that lose
// 0.5% and 15%. One lost probe is as telling as lossWeight that are answered.
const (
	lossWeight = 20
	// firstDoubt takes a clean path three bursts to clear, which one in 130 lossy
	// paths would get through. From enoughDoubt on, the path is lossy.
	firstDoubt  = 3 * Samples
	enoughDoubt = 5 * lossWeight
	// maxLossProbes ends the test of a path that lies between the two.
	maxLossProbes = 16 * Samples
)

// Loss returns the percentage of its pings, or of its handshakes, that an address
// loses, or zero if that is too little to matter. It fails if none is answered.
func (p *Prober) Loss(ctx context.Context, target Target, byPing bool) (uint8, error) {
	var all burst
	for doubt := firstDoubt; doubt < enoughDoubt; {
		if doubt <= 0 || all.sent >= maxLossProbes {
			return 0, nil
		}
		b, err := p.burst(ctx, target, byPing)
		if err != nil {
			return 0, err
		}
		if len(b.rtts) == 0 {
			return 0, ErrSilent
		}
		all = burst{sent: all.sent + b.sent, rtts: append(all.rtts, b.rtts...)}
		doubt += (b.sent-len(b.rtts))*lossWeight - len(b.rtts)
	}
	return all.loss(), nil
}

// burst makes its handshakes side by side, since each lost one takes a second.
func (p *Prober) burst(ctx context.Context, target Target, byPing bool) (burst, error) {
	if byPing {
		return p.ping(ctx, target, Samples)
	}
	times := make([]time.Duration, Samples)
	var connecting sync.WaitGroup
	for i := range times {
		connecting.Go(func() { times[i], _ = p.connect(ctx, target) })
	}
	connecting.Wait()
	times = slices.DeleteFunc(times, func(took time.Duration) bool { return took == 0 })
	if len(times) > 0 {
		least := slices.Min(times)
		times = slices.DeleteFunc(times, func(took time.Duration) bool { return Resent(took, least) })
	}
	return burst{sent: Samples, rtts: times}, ctx.Err()
}
