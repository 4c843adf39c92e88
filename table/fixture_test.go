package table_test

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/bolt"
	"github.com/activedns/activedns/table/internal/tabletest"
	"github.com/activedns/activedns/table/redis"
)

// Each folder of testdata holds one table, as that format's program left it in
// bbolt, in Redis and in an export. None is ever written again.
func TestEveryFormatOpensWhole(t *testing.T) {
	for format := 1; format <= table.LatestFormat; format++ {
		fixture := os.DirFS(fmt.Sprint("testdata/format", format))
		for kind, open := range map[string]func(*testing.T, string) table.Store{"bolt": openFile, "redis": openSnapshot} {
			t.Run(fmt.Sprint(kind, format), func(t *testing.T) {
				dir := t.TempDir()
				if err := os.CopyFS(dir, fixture); err != nil {
					t.Fatal(err)
				}
				store, got := open(t, dir), table.New()
				defer store.Close()
				got.Merge(tabletest.Must(store.Load(t.Context())))
				want := imported(t, tabletest.Must(os.ReadFile(filepath.Join(dir, "table.jsonl"))))
				sameRecords(t, got, want)
				if got.Len() != 8 || len(got.History()) != 4 || !bytes.Equal(exported(t, got), exported(t, want)) {
					t.Fatalf("the table is\n%s", exported(t, got))
				}
				best := got.Get(table.Key{Name: "www.example.com"}).Candidates[0]
				if best.Addr.String() != "198.51.100.1" || best.Score.RTT != 4321*time.Microsecond || best.Proof.State != table.Proven {
					t.Fatalf("the best address is %+v", best)
				}
				expectSteered(t, got)

				// The first write leaves records of both formats side by side.
				got.Update(table.Key{Name: "www.example.com"}, func(*table.Record) bool { return true })
				if err := got.Save(t.Context(), store); err != nil {
					t.Fatal(err)
				}
				again := table.New()
				again.Merge(tabletest.Must(store.Load(t.Context())))
				sameRecords(t, again, want)
			})
		}
	}
}

func expectSteered(t *testing.T, from *table.Table) {
	t.Helper()
	record := from.Get(table.Key{Name: "www.example.com"})
	policy := &selector.Policy{Allow: []netip.Prefix{netip.MustParsePrefix("192.0.0.0/4")}}
	if d := selector.Select(record, record.Owner, selector.Conditions{Policy: policy, Now: record.Checked}); !d.Steered() || d.Addrs[0] != record.Lead {
		t.Fatalf("the decision is %+v", d)
	}
}

func openFile(_ *testing.T, dir string) table.Store { return bolt.New(filepath.Join(dir, "table.db")) }

func openSnapshot(t *testing.T, dir string) table.Store {
	port := strconv.Itoa(testenv.FreePort(t))
	testenv.Start(t, testenv.Command(testenv.Need(t, "redis-server"), "--bind", "127.0.0.1", "--port", port, "--dir", dir, "--save", ""))
	addr := net.JoinHostPort("127.0.0.1", port)
	client := tabletest.RedisClient(t, addr)
	for deadline := time.Now().Add(time.Minute); client.DBSize(t.Context()).Val() == 0; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("Redis does not load the snapshot")
		}
	}
	return tabletest.Must(redis.New(redis.Options{URL: "redis://" + addr, Site: "default"}))
}
