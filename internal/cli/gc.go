package cli

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// gcRoom is the least garbage that a collection waits for. With a small heap Go's
	// default would collect many times a second under load.
	gcRoom = 64 << 20
	// gcPercent is that room as a share of a large heap, where the default would double it.
	gcPercent = 50
	// smallHeap keeps Go's own least heap, which grows with the percentage, within gcRoom.
	smallHeap = 4 << 20
)

// paceGC sets the room anew after each collection until ctx ends, unless the operator
// has set GOGC. A timer would be too late for a heap that a flood is filling.
func paceGC(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	usual := debug.SetGCPercent(gcPercent)
	defer debug.SetGCPercent(usual)
	held := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/scan/globals:bytes"}}
	collected := make(chan struct{}, 1)
	for current := gcPercent; ; {
		runtime.AddCleanup(new(*byte), func(struct{}) { collected <- struct{}{} }, struct{}{})
		metrics.Read(held)
		percent := percentFor(held[0].Value.Uint64() + held[1].Value.Uint64() + held[2].Value.Uint64())
		// Setting it stops the world, so it is not raised by a little.
		if percent < current || 5*percent > 6*current {
			current = percent
			debug.SetGCPercent(percent)
		}
		select {
		case <-collected:
		case <-ctx.Done():
			return
		}
	}
}

func percentFor(held uint64) int { return max(gcPercent, int(100*gcRoom/max(held, smallHeap))) }
