package orders

import (
	"net/netip"
	"testing"
	"time"

	"github.com/activedns/activedns/table"
)

const name = "www.shop.com"

func newBook(now func() time.Time) *Book { return New(Config{Table: table.New(), Now: now}) }

func TestOrdersAreBounded(t *testing.T) {
	o, addr := newBook(time.Now), netip.MustParseAddr("198.18.0.0")
	var many []Order
	for i := range maxOrders + 2*maxEnded {
		addr = addr.Next()
		many = append(many, Order{Subject: Subject{Action: Evict, Addr: addr}, Time: time.Now(), Lifted: i >= maxOrders})
	}
	o.take(many...)
	if len(o.all) != maxOrders+maxEnded {
		t.Errorf("%d orders are kept", len(o.all))
	}
	if _, err := o.Give(Order{Subject: Subject{Action: Pause, Name: name}}); err == nil {
		t.Error("one too many is taken")
	}
	if _, err := o.Give(Order{Subject: Subject{Action: Pause}}); err != nil {
		t.Errorf("there must always be room to pause all: %v", err)
	}
}

func TestResumeOutweighsAFastClock(t *testing.T) {
	fast, slow := newBook(func() time.Time { return time.Now().Add(time.Hour) }), newBook(time.Now)
	_, _ = fast.Give(Order{Subject: Subject{Action: Pause}})
	_ = slow.merge(fast.text())
	if !slow.Rules().Pauses(name) {
		t.Fatal("the pause did not arrive")
	}
	_, _ = slow.Give(Order{Subject: Subject{Action: Pause}, Lifted: true})
	_ = fast.merge(slow.text())
	if fast.Rules().Pauses(name) {
		t.Error("the pause stays")
	}
}
