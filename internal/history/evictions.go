package history

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/table"
)

// The server's log gets a burst of evictions, and then one a second.
const logRate, logBurst = 1, 50

// Evictions completes the evictions of a table, and logs them. It is not safe for
// concurrent use; a table reports one update at a time.
type Evictions struct {
	infof func(format string, args ...any)
	limit *rate.Limiter
	last  table.Eviction
}

// NewEvictions returns one that logs with infof.
func NewEvictions(infof func(format string, args ...any)) *Evictions {
	return &Evictions{infof: infof, limit: rate.NewLimiter(logRate, logBurst)}
}

// Complete notes what clients get from now on.
func (v *Evictions) Complete(e *table.Eviction, answer []netip.Addr) {
	e.ReplacedBy = slices.DeleteFunc(slices.Clone(answer), func(a netip.Addr) bool { return a == e.Addr })
	// One dead edge is evicted from many names in a row, and the history has them all.
	repeated := e.Addr == v.last.Addr && e.Time.Sub(v.last.Time) < time.Second
	v.last = *e
	if !repeated && v.limit.Allow() {
		v.infof("Evicted %s from %s (%s: %s); clients now get %s",
			e.Addr, plaintext.Printable(e.Name), e.Reason, plaintext.Printable(e.Detail), listOf(e.ReplacedBy))
	}
}

func listOf(addrs []netip.Addr) string {
	if len(addrs) == 0 {
		return "the owner's answer"
	}
	texts := make([]string, len(addrs))
	for i, addr := range addrs {
		texts[i] = addr.String()
	}
	return strings.Join(texts, ", ")
}
