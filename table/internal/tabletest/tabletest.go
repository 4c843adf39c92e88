// Package tabletest makes tables for the tests of the stores.
package tabletest

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/activedns/activedns/table"
)

// Noon is when things happen.
var Noon = time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)

// Must is for a call that no test expects to fail.
func Must[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}

// RedisClient looks into a Redis behind the store's back.
func RedisClient(t *testing.T, addr string) *goredis.Client {
	client := goredis.NewClient(&goredis.Options{Addr: addr})
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// Load opens a store, lets change edit its table, and saves that.
func Load(t *testing.T, store table.Store, change func(*table.Table)) *table.Table {
	t.Helper()
	defer store.Close()
	loaded := table.New()
	loaded.Merge(Must(store.Load(t.Context())))
	if change != nil {
		change(loaded)
	}
	if err := loaded.Save(t.Context(), store); err != nil {
		t.Fatal(err)
	}
	return loaded
}

// NameOf returns the key of a record that Fill makes.
func NameOf(i int) table.Key { return table.Key{Name: fmt.Sprintf("www%d.example.com", i)} }

// Fill returns a change that adds n records, each with a failed address and two proven ones.
func Fill(n int) func(*table.Table) {
	return func(into *table.Table) {
		for i := range n {
			into.Upsert(NameOf(i), func(r *table.Record) bool {
				for host, state := range []table.ProofState{table.Failed, table.Proven, table.Proven} {
					r.Candidates = append(r.Candidates, table.Candidate{
						Addr:    netip.AddrFrom4([4]byte{192, 0, 2, byte(host)}),
						Sources: []string{table.SubnetSource, table.OwnerSource, "192.0.2.53"}[:1+host],
						Score:   table.Score{Method: table.ICMP, RTT: time.Duration(host+1) * 2500 * time.Microsecond},
						Proof:   table.Proof{State: state},
					})
				}
				return true
			})
		}
	}
}

// Evict takes the best proven address from such a record.
func Evict(from *table.Table, i int, at time.Time) {
	from.Update(NameOf(i), func(r *table.Record) bool {
		r.Evict(&r.Candidates[1], table.Unreachable, "it does not answer", at)
		return true
	})
}
