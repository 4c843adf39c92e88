package conns

import (
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

const grace = time.Second

type rig struct {
	Pool
	ended []int // by client
}

func (r *rig) add(client, limit int) (*Conn, bool) {
	c := New(&net.TCPAddr{IP: net.IPv4(10, 0, byte(client>>8), byte(client))}, func() { r.ended = append(r.ended, client) })
	_, added := r.Add(c, limit)
	return c, added
}

func TestTheClientWithTheMostGivesWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := rig{Pool: Pool{Grace: grace}}
		for i := range 1000 {
			c, _ := r.add(max(0, i-800), 1000)
			c.Begin()
		}
		if _, added := r.add(0, 1000); added {
			t.Error("it displaces itself")
		}
		for i := range 100 {
			if _, added := r.add(1000+i, 1000); !added {
				t.Fatal("a new client is refused")
			}
		}
		if r.Len() != 1000 || len(r.ended) != 100 || slices.Max(r.ended) != 0 {
			t.Errorf("%d are held, and these were ended: %v", r.Len(), r.ended)
		}
	})
}

func TestAmongEqualsTheIdlestGivesWayAfterItsGrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := rig{Pool: Pool{Grace: grace}}
		busy, _ := r.add(1, 3)
		recent, _ := r.add(2, 3)
		r.add(3, 3)
		busy.Begin()
		recent.Begin()
		time.Sleep(grace / 2)
		recent.Done()
		_, early := r.add(4, 3)
		time.Sleep(2 * grace)
		_, late := r.add(4, 3)
		r.Remove(recent)
		r.Remove(recent)
		if shed := r.Shed(0); early || !late || shed != 2 || r.ended[0] != 3 || len(r.byClient)+len(r.place) > 0 {
			t.Errorf("added early %v and late %v; shed %d; ended %v", early, late, shed, r.ended)
		}
	})
}
