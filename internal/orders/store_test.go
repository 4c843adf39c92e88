package orders

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/activedns/activedns/table"
)

// journal holds the orders of a fleet. beforeSwap stands for another server's write.
type journal struct {
	table.Journal
	document   string
	beforeSwap func()
}

func (j *journal) Orders(context.Context) (string, error) { return j.document, nil }

func (j *journal) SwapOrders(_ context.Context, old, next string) (bool, error) {
	if other := j.beforeSwap; other != nil {
		j.beforeSwap = nil
		other()
	}
	if j.document != old {
		return false, nil
	}
	j.document = next
	return true, nil
}

func (j *journal) book() *Book {
	b := newBook(time.Now)
	b.cfg.Journal = func(ctx context.Context, do func(context.Context, table.Journal) error) error { return do(ctx, j) }
	return b
}

func give(t *testing.T, b *Book, order Order) {
	t.Helper()
	if _, err := b.Give(order); err != nil {
		t.Fatal(err)
	}
}

func TestOrdersGivenAtOnceBothHold(t *testing.T) {
	j := new(journal)
	one, other := j.book(), j.book()
	share := func(b *Book) {
		if err := b.Share(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	give(t, one, Order{Subject: Subject{Action: Pause, Name: name}})
	give(t, other, Order{Subject: Subject{Action: Evict, Addr: edge}})
	j.beforeSwap = func() { share(other) }
	share(one)
	share(other)
	for _, b := range []*Book{one, other} {
		if r := b.Rules(); !r.Pauses(name) || !r.Bars(name, edge) || r.Pauses("www.other.com") {
			t.Errorf("a server has %v", b.InForce())
		}
	}
}

func TestOrdersOutliveARestart(t *testing.T) {
	cfg := Config{Table: table.New(), Now: time.Now, Path: filepath.Join(t.TempDir(), "orders.json")}
	before, after := New(cfg), New(cfg)
	if err := before.ReadFile(); err != nil {
		t.Errorf("a first start fails: %v", err)
	}
	give(t, before, Order{Subject: Subject{Action: Pause}})
	if err := before.WriteFile(); err != nil {
		t.Fatal(err)
	}
	stamp := cfg.Table.Stamp(table.Key{Name: name})
	seen := stamp.Load()
	if err := after.ReadFile(); err != nil || !after.Rules().Pauses(name) || stamp.Load() == seen {
		t.Errorf("the next run has %v, or its queries do not hear of them: %v", after.InForce(), err)
	}
	if err := os.WriteFile(cfg.Path, []byte("[{"), 0o600); err != nil {
		t.Fatal(err)
	}
	if New(cfg).ReadFile() == nil {
		t.Error("a damaged file is read")
	}
}
