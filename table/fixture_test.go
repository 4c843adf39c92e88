package table_test

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/bolt"
	"github.com/activedns/activedns/table/redis"
)

// Each folder of testdata holds one table, as that format's program left it in
// bbolt, in Redis and in an export. None is ever written again.
func TestEveryFormatOpensWhole(t *testing.T) {
	for format := 1; format <= table.Format; format++ {
		fixture := os.DirFS(fmt.Sprint("testdata/format", format))
		for kind, open := range map[string]func(*testing.T, string) table.Store{"bolt": openFile, "redis": openSnapshot} {
			t.Run(fmt.Sprint(kind, format), func(t *testing.T) {
				dir := t.TempDir()
				if err := os.CopyFS(dir, fixture); err != nil {
					t.Fatal(err)
				}
				got := load(t, open(t, dir), nil)
				want := imported(t, must(os.ReadFile(filepath.Join(dir, "table.jsonl"))))
				sameRecords(t, got, want)
				if got.Len() != 8 || len(got.History()) != 4 || !bytes.Equal(exported(t, got), exported(t, want)) {
					t.Fatalf("the table is\n%s", exported(t, got))
				}
				best := got.Get(table.Key{Name: "www.example.com"}).Candidates[0]
				if best.Addr.String() != "198.51.100.1" || best.Score.RTT != 4321*time.Microsecond || best.Proof.State != table.Proven {
					t.Fatalf("the best address is %+v", best)
				}
			})
		}
	}
}

func openFile(_ *testing.T, dir string) table.Store { return bolt.New(filepath.Join(dir, "table.db")) }

func openSnapshot(t *testing.T, dir string) table.Store {
	port := strconv.Itoa(testenv.FreePort(t))
	testenv.Start(t, testenv.Command(testenv.Need(t, "redis-server"), "--bind", "127.0.0.1", "--port", port, "--dir", dir, "--save", ""))
	addr := net.JoinHostPort("127.0.0.1", port)
	client := redisClient(t, addr)
	for deadline := time.Now().Add(time.Minute); client.DBSize(t.Context()).Val() == 0; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("Redis does not load the snapshot")
		}
	}
	return must(redis.New(redis.Options{URL: "redis://" + addr, Site: "default"}))
}
