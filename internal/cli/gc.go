package cli

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// gcRoom is the least garbage that a collection waits for. With a small heap the
// default would collect many times a second under load.
const gcRoom = 64 << 20

// easeGC leaves that much room until ctx ends, unless the operator has set GOGC.
func easeGC(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	const usual, smallHeap = 100, 4 << 20
	defer debug.SetGCPercent(usual)
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for current := usual; ; {
		metrics.Read(live)
		// Setting it stops the world, so small differences are let be.
		if percent := max(usual, int(usual*gcRoom/max(live[0].Value.Uint64(), smallHeap))); 5*max(percent, current) > 6*min(percent, current) {
			current = percent
			debug.SetGCPercent(percent)
		}
		select {
		case <-time.After(200 * time.Millisecond):
		case <-ctx.Done():
			return
		}
	}
}
