package table_test

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/bolt"
	"github.com/activedns/activedns/table/redis"
)

func TestJournal(t *testing.T) {
	t.Run("bolt", func(t *testing.T) { testJournal(t, bolt.New(filepath.Join(t.TempDir(), "table.db"))) })
	t.Run("redis", func(t *testing.T) {
		store, err := redis.New(redis.Options{URL: "redis://" + testenv.Redis(t), Site: "default"})
		if err != nil {
			t.Fatal(err)
		}
		testJournal(t, store)
	})
}

func testJournal(t *testing.T, store table.Store) {
	defer store.Close()
	ctx, journal := t.Context(), store.(table.Journal)
	if _, err := store.Load(ctx); err != nil {
		t.Fatal(err)
	}
	for i, want := range []bool{true, false} {
		if swapped, err := journal.SwapOrders(ctx, "", string(rune('a'+i))); swapped != want || err != nil {
			t.Fatalf("swap %d gives %v, %v", i, swapped, err)
		}
	}
	if orders, err := journal.Orders(ctx); orders != "a" || err != nil {
		t.Fatalf("the orders are %q, %v", orders, err)
	}

	// The ID of one begins with that of the other.
	v4, v6, began := table.Key{Name: "example.com"}, table.Key{Name: "example.com", Family: table.IPv6}, time.Unix(1_800_000_000, 0)
	add := func(key table.Key, after time.Duration) {
		if err := journal.AddAnswers(ctx, []table.AnswerChange{{Key: key, Time: began.Add(after)}}); err != nil {
			t.Fatal(err)
		}
	}
	expect := func(key table.Key, n int, first time.Duration) {
		t.Helper()
		if got, err := journal.Answers(ctx, key); err != nil || len(got) != n || !got[0].Time.Equal(began.Add(first)) {
			t.Fatalf("%v has %v, %v", key, got, err)
		}
	}
	add(v4, time.Hour)
	add(v4, 0)
	add(v4, 0)
	add(v6, time.Hour)
	expect(v4, 2, 0)
	add(v6, table.HistoryAge+time.Minute)
	expect(v4, 1, time.Hour)
	expect(v6, 2, time.Hour)
}
