package wire

import (
	"io"
	"slices"
	"sort"
	"sync"
	"time"
)

// maxDelayed is more packets than this process can relay in one long round
// trip. Any more are dropped, as a router would drop them.
const maxDelayed = 1 << 15

// A queue holds packets until they are due.
type queue struct {
	alarm alarm

	mu      sync.Mutex
	packets []delayed // the soonest first
}

type delayed struct {
	due time.Time
	raw []byte
}

func (q *queue) add(raw []byte, delay time.Duration) {
	due := time.Now().Add(delay)
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.packets) == maxDelayed {
		return
	}
	i := q.dueBy(due)
	q.packets = slices.Insert(q.packets, i, delayed{due, raw})
	if i == 0 {
		q.alarm.set(time.Until(due))
	}
}

// drain writes each packet when it is due, until the alarm is closed.
func (q *queue) drain(to io.Writer) {
	for q.alarm.wait() == nil {
		for _, p := range q.take() {
			_, _ = to.Write(p.raw)
		}
	}
}

func (q *queue) take() []delayed {
	q.mu.Lock()
	defer q.mu.Unlock()
	n := q.dueBy(time.Now())
	ready := q.packets[:n]
	q.packets = q.packets[n:]
	if len(q.packets) > 0 {
		q.alarm.set(time.Until(q.packets[0].due))
	}
	return ready
}

// dueBy returns how many packets are due by t.
func (q *queue) dueBy(t time.Time) int {
	return sort.Search(len(q.packets), func(i int) bool { return q.packets[i].due.After(t) })
}
