package clock

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestPacerSavesUpNoBurst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []Clock{System{}, NewSimulated(time.Now())} {
			pacer := NewPacer(c, 10)
			_ = c.Sleep(t.Context(), time.Hour)
			began := c.Now()
			for range 11 {
				if err := pacer.Wait(t.Context()); err != nil {
					t.Fatal(err)
				}
			}
			if took := c.Now().Sub(began).Round(time.Millisecond); took != time.Second {
				t.Errorf("%T: 11 turns at 10 a second took %v", c, took)
			}
		}
	})
}

func TestSleepEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []Clock{System{}, NewSimulated(time.Now())} {
		if err := c.Sleep(ctx, time.Hour); !errors.Is(err, context.Canceled) {
			t.Errorf("%T: got %v", c, err)
		}
	}
}
