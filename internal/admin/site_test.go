package admin

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestASlowPassGivesTheLastResultAndThenRests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const takes = 3 * time.Second
		var p pass[int]
		passes := 0
		expect := func(wait time.Duration, want int) {
			t.Helper()
			got := p.get(wait, func() int {
				time.Sleep(takes)
				passes++
				return passes
			})
			if got != want {
				t.Errorf("the result is that of pass %d, want %d", got, want)
			}
		}
		expect(time.Minute, 1)
		time.Sleep(takes*passRest - time.Second)
		expect(time.Minute, 1)
		time.Sleep(time.Second)
		expect(totalsWait, 1)
		expect(totalsWait, 2)
	})
}
