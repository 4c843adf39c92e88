package recurse

import (
	"testing"
	"time"

	"github.com/activedns/activedns/recursor"
)

func TestWantOfRoomIsShownForAWhile(t *testing.T) {
	shown := 0
	for _, event := range recursor.Events() {
		var s shortage
		s.note(event)
		shown += len(s.problems(time.Now()))
		if s.problems(time.Now().Add(2*strainShown)) != nil {
			t.Errorf("%s is shown for too long", event.Name())
		}
	}
	if shown != 2 {
		t.Errorf("%d events are shown, want those of the limits for a zone and in all", shown)
	}
}
