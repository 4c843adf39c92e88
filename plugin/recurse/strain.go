package recurse

import (
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/recursor"
)

// strainShown is how long status tells of a bound that has been reached.
const strainShown = time.Minute

// shortage holds when a resolution was last refused for want of room, in Unix seconds.
type shortage struct{ last atomic.Int64 }

var strain shortage

func init() { host.ReportProblems(func() []string { return strain.problems(time.Now()) }) }

func (s *shortage) note(event recursor.Event) {
	if event.Group() == "limit" && (event.Name() == "zone" || event.Name() == "total") {
		s.last.Store(time.Now().Unix())
	}
}

func (s *shortage) problems(now time.Time) []string {
	if now.Sub(time.Unix(s.last.Load(), 0)) > strainShown {
		return nil
	}
	return []string{"In the last minute some names have failed for want of room: too many resolutions wait for " +
		"servers that do not reply, or too many large replies come in. Clients are most likely sending a flood."}
}
