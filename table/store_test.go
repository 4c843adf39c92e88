package table_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/bolt"
	"github.com/activedns/activedns/table/internal/tabletest"
	"github.com/activedns/activedns/table/redis"
)

// place is where a store lives, with a way to tamper with it.
type place struct {
	open      func() table.Store
	setFormat func(string)
}

func boltPlace(t *testing.T) place {
	path := filepath.Join(t.TempDir(), "state", "table.db")
	return place{
		open: func() table.Store { return bolt.New(path) },
		setFormat: func(format string) {
			db := tabletest.Must(bbolt.Open(path, 0o600, nil))
			defer db.Close()
			if err := db.Update(func(tx *bbolt.Tx) error { return tx.Bucket([]byte("meta")).Put([]byte("format"), []byte(format)) }); err != nil {
				t.Fatal(err)
			}
		},
	}
}

func redisPlace(t *testing.T) place {
	addr := testenv.Redis(t)
	return place{
		open: func() table.Store {
			return tabletest.Must(redis.New(redis.Options{URL: "redis://" + addr + "/0", Site: "default"}))
		},
		setFormat: func(format string) {
			tabletest.Must(tabletest.RedisClient(t, addr).Set(t.Context(), "activedns:default:format", format, 0).Result())
		},
	}
}

func sameRecords(t *testing.T, got, want *table.Table) {
	t.Helper()
	if got.Len() != want.Len() {
		t.Fatalf("%d records, want %d", got.Len(), want.Len())
	}
	for record := range want.All() {
		if !reflect.DeepEqual(got.Get(record.Key), record) {
			t.Fatalf("got %+v, want %+v", got.Get(record.Key), record)
		}
	}
}

func TestStoreContract(t *testing.T) {
	for kind, newPlace := range map[string]func(*testing.T) place{"bolt": boltPlace, "redis": redisPlace} {
		t.Run(kind+" keeps records, removals and evictions", func(t *testing.T) {
			p := newPlace(t)
			tabletest.Load(t, p.open(), tabletest.Fill(4500))
			want := tabletest.Load(t, p.open(), func(loaded *table.Table) {
				loaded.Remove(tabletest.NameOf(0))
				loaded.Upsert(table.Key{Name: tabletest.NameOf(1).Name, Family: table.IPv6}, func(*table.Record) bool { return true })
				tabletest.Evict(loaded, 2, tabletest.Noon)
				tabletest.Evict(loaded, 1, tabletest.Noon.Add(time.Second))
			})
			got := tabletest.Load(t, p.open(), nil)
			sameRecords(t, got, want)
			if got.Len() != 4500 || len(got.History()) != 2 || !reflect.DeepEqual(got.History(), want.History()) {
				t.Fatalf("%d records, with the history %+v", got.Len(), got.History())
			}
			if sources := imported(t, exported(t, got)).Get(tabletest.NameOf(3)).Candidates[1].Sources; strings.Join(sources, " ") != "ecs owner" {
				t.Fatalf("the sources come back as %q", sources)
			}
		})
		t.Run(kind+" forgets evictions after 30 days", func(t *testing.T) {
			p := newPlace(t)
			for i, days := range []int{0, 2, 31} {
				tabletest.Load(t, p.open(), func(loaded *table.Table) {
					tabletest.Fill(3)(loaded)
					tabletest.Evict(loaded, i, tabletest.Noon.AddDate(0, 0, days))
				})
			}
			if history := tabletest.Load(t, p.open(), nil).History(); len(history) != 2 || history[0].Name != tabletest.NameOf(1).Name {
				t.Fatalf("the history is %+v", history)
			}
		})
		t.Run(kind+" of a later format is left as it is", func(t *testing.T) {
			p := newPlace(t)
			want := tabletest.Load(t, p.open(), tabletest.Fill(3))
			p.setFormat("99")
			store := p.open()
			if _, err := store.Load(t.Context()); !errors.Is(err, table.ErrUnreadable) || !strings.Contains(err.Error(), "newer version") {
				t.Fatalf("Load gives %v", err)
			}
			if store.Save(t.Context(), table.Batch{Entries: []table.Entry{{Key: tabletest.NameOf(0)}}}) == nil {
				t.Fatal("it was written to")
			}
			_ = store.Close()
			p.setFormat(fmt.Sprint(table.Format))
			sameRecords(t, tabletest.Load(t, p.open(), nil), want)
		})
	}
}
