package formats

import (
	"bytes"

	"github.com/activedns/activedns/urlselector/internal/tally"
)

// maxHeldReplies is more queries than a server has open at once. After this
// many replies with no query between them, queries are not being logged.
const maxHeldReplies = 50_000

// replies counts each query once in a log that may hold queries, replies or
// both. Replies are held back until it is clear that no queries come with
// them: a rotated log can start with the replies to the last file's queries.
type replies struct {
	withQueries bool
	names       []byte // each ends in a zero
	times       []uint64
}

func (r *replies) sawQuery() {
	r.withQueries, r.names, r.times = true, r.names[:0], r.times[:0]
}

func (r *replies) hold(name []byte, times uint64, counts *tally.Tally) {
	r.names, r.times = append(append(r.names, name...), 0), append(r.times, times)
	if len(r.times) >= maxHeldReplies {
		r.withQueries = false
		r.settle(counts)
	}
}

// settle ends a run of the server, after which its options may differ.
func (r *replies) settle(counts *tally.Tally) {
	if !r.withQueries {
		names := r.names
		for _, times := range r.times {
			var name []byte
			name, names, _ = bytes.Cut(names, []byte{0})
			counts.Add(name, times, 0)
		}
	}
	r.withQueries, r.names, r.times = false, r.names[:0], r.times[:0]
}
