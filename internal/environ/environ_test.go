package environ

import (
	"testing"
	"time"
)

func TestAnEnvironmentHoldsUntilItIsRestored(t *testing.T) {
	then := time.Unix(1000, 0)
	restore := Use(Env{Now: func() time.Time { return then }})
	during := Current().Now()
	restore()
	if after := Current().Now(); !during.Equal(then) || after.Equal(then) {
		t.Errorf("the time is %v, and afterwards %v", during, after)
	}
}
