package recursor

import (
	"slices"
	"time"

	"github.com/activedns/activedns/recursor/internal/names"
)

// SetInsecure takes the place of Config.Insecure. It flushes only the names at and below
// those that come or go (RFC 7646 section 4).
func (r *Recursor) SetInsecure(list []string) {
	list = canonical(list)
	before := *r.insecure.Swap(&list)
	changed := slices.DeleteFunc(slices.Concat(before, list), func(name string) bool {
		return slices.Contains(before, name) && slices.Contains(list, name)
	})
	if len(changed) == 0 {
		return
	}
	flush := func() {
		for _, name := range changed {
			r.Flush(name, true)
		}
	}
	flush()
	if r.flights.count.Load() > 0 { // they may have been validated as before
		time.AfterFunc(maxTime, flush)
	}
}

// excepted reports whether a name lies under a negative trust anchor.
func (r *Recursor) excepted(name string) bool {
	return slices.ContainsFunc(*r.insecure.Load(), func(insecure string) bool { return names.Within(name, insecure) })
}
