package table_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"go.etcd.io/bbolt"

	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/bolt"
	"github.com/activedns/activedns/table/redis"
)

var noon = time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)

func must[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}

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
			db := must(bbolt.Open(path, 0o600, nil))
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
			return must(redis.New(redis.Options{URL: "redis://" + addr + "/0", Site: "default"}))
		},
		setFormat: func(format string) {
			must(redisClient(t, addr).Set(t.Context(), "activedns:default:format", format, 0).Result())
		},
	}
}

func redisClient(t *testing.T, addr string) *goredis.Client {
	client := goredis.NewClient(&goredis.Options{Addr: addr})
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// load opens a store, lets change edit its table, and saves that.
func load(t *testing.T, store table.Store, change func(*table.Table)) *table.Table {
	t.Helper()
	defer store.Close()
	loaded := table.New()
	loaded.Merge(must(store.Load(t.Context())))
	if change != nil {
		change(loaded)
	}
	if err := loaded.Save(t.Context(), store); err != nil {
		t.Fatal(err)
	}
	return loaded
}

func nameOf(i int) table.Key { return table.Key{Name: fmt.Sprintf("www%d.example.com", i)} }

func fill(n int) func(*table.Table) {
	return func(into *table.Table) {
		for i := range n {
			into.Upsert(nameOf(i), func(r *table.Record) bool {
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

func evict(from *table.Table, i int, at time.Time) {
	from.Update(nameOf(i), func(r *table.Record) bool {
		r.Evict(&r.Candidates[1], table.Unreachable, "it does not answer", at)
		return true
	})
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
			load(t, p.open(), fill(4500))
			want := load(t, p.open(), func(loaded *table.Table) {
				loaded.Remove(nameOf(0))
				loaded.Upsert(table.Key{Name: nameOf(1).Name, Family: table.IPv6}, func(*table.Record) bool { return true })
				evict(loaded, 2, noon)
				evict(loaded, 1, noon.Add(time.Second))
			})
			got := load(t, p.open(), nil)
			sameRecords(t, got, want)
			if got.Len() != 4500 || len(got.History()) != 2 || !reflect.DeepEqual(got.History(), want.History()) {
				t.Fatalf("%d records, with the history %+v", got.Len(), got.History())
			}
			if sources := imported(t, exported(t, got)).Get(nameOf(3)).Candidates[1].Sources; strings.Join(sources, " ") != "ecs owner" {
				t.Fatalf("the sources come back as %q", sources)
			}
		})
		t.Run(kind+" forgets evictions after 30 days", func(t *testing.T) {
			p := newPlace(t)
			for i, days := range []int{0, 2, 31} {
				load(t, p.open(), func(loaded *table.Table) {
					fill(3)(loaded)
					evict(loaded, i, noon.AddDate(0, 0, days))
				})
			}
			if history := load(t, p.open(), nil).History(); len(history) != 2 || history[0].Name != nameOf(1).Name {
				t.Fatalf("the history is %+v", history)
			}
		})
		t.Run(kind+" of a later format is left as it is", func(t *testing.T) {
			p := newPlace(t)
			want := load(t, p.open(), fill(3))
			p.setFormat("99")
			store := p.open()
			if _, err := store.Load(t.Context()); !errors.Is(err, table.ErrUnreadable) || !strings.Contains(err.Error(), "newer version") {
				t.Fatalf("Load gives %v", err)
			}
			if store.Save(t.Context(), table.Batch{Entries: []table.Entry{{Key: nameOf(0)}}}) == nil {
				t.Fatal("it was written to")
			}
			_ = store.Close()
			p.setFormat(fmt.Sprint(table.Format))
			sameRecords(t, load(t, p.open(), nil), want)
		})
	}
}

func TestBoltNeverWritesToADamagedFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "table.db")
	load(t, bolt.New(path), fill(2000))
	whole := must(os.ReadFile(path))
	random := rand.NewChaCha8([32]byte{})
	noise := func(from, to int) []byte {
		damaged := bytes.Clone(whole)
		_, _ = random.Read(damaged[from:to])
		return damaged
	}
	for name, damaged := range map[string][]byte{
		"text":          []byte("this is not a table\n"),
		"cut short":     whole[:20_000],
		"no header":     noise(0, 16384),
		"no pages":      noise(8192, len(whole)),
		"one bad value": bytes.Replace(whole, []byte{4, 192, 0, 2, 1}, []byte{4, 192, 0, 2, 7}, 1),
	} {
		if err := os.WriteFile(path, damaged, 0o600); err != nil {
			t.Fatal(err)
		}
		store := bolt.New(path)
		if _, err := store.Load(t.Context()); !errors.Is(err, table.ErrUnreadable) {
			t.Errorf("%s: Load gives %v", name, err)
		}
		_ = store.Close()
		if !bytes.Equal(must(os.ReadFile(path)), damaged) {
			t.Errorf("%s: the file was changed", name)
		}
	}
}

var damages = flag.Int("damages", 400, "how many times a bbolt file is damaged at random")

// damage spoils a copy of a file, mostly in the heads of its pages, where the structure is.
func damage(random *rand.Rand, whole []byte) []byte {
	file, size := bytes.Clone(whole), os.Getpagesize()
	pages := len(bytes.TrimRight(file, "\x00")) / size
	page := func() []byte { return file[random.IntN(pages)*size:][:size] }
	for range 1 + random.IntN(3) {
		switch at := page(); random.IntN(6) {
		case 0:
			clear(at)
		case 1:
			copy(at, page())
		case 2:
			at[random.IntN(size)] ^= 1 << random.IntN(8)
		case 3: // a branch then points at itself
			copy(at[24:32], at[:8])
		default:
			at[random.IntN(64)] = byte(random.Uint32())
		}
	}
	return file
}

func TestBoltSurvivesAnyDamage(t *testing.T) {
	path := filepath.Join(t.TempDir(), "table.db")
	load(t, bolt.New(path), fill(300))
	load(t, bolt.New(path), func(loaded *table.Table) { evict(loaded, 1, noon) })
	whole, refused := must(os.ReadFile(path)), 0
	for seed := range uint64(*damages) {
		damaged := damage(rand.New(rand.NewPCG(seed, 0)), whole)
		if err := os.WriteFile(path, damaged, 0o600); err != nil {
			t.Fatal(err)
		}
		store := bolt.New(path)
		stored, err := store.Load(t.Context())
		if err != nil {
			refused++
			if !errors.Is(err, table.ErrUnreadable) || !bytes.Equal(must(os.ReadFile(path)), damaged) {
				t.Fatalf("seed %d: the file was changed, or Load gives %v", seed, err)
			}
			continue
		}
		// What passes for sound must stay so when it is written to.
		err = store.Save(t.Context(), stored)
		if again, failed := store.Load(t.Context()); err != nil || failed != nil || len(again.Entries) != len(stored.Entries) {
			t.Fatalf("seed %d: Save gives %v, and Load then %v", seed, err, failed)
		}
		_ = store.Close()
	}
	if refused < *damages/3 {
		t.Errorf("only %d files were refused", refused)
	}
}

func TestBoltLetsGoOfAFileThatIsWrittenOver(t *testing.T) {
	backup := filepath.Join(t.TempDir(), "table.db")
	load(t, bolt.New(backup), fill(900))
	for name, other := range map[string][]byte{"nothing": {}, "zeros": make([]byte, 1<<20), "a backup": must(os.ReadFile(backup))} {
		path := filepath.Join(t.TempDir(), "table.db")
		load(t, bolt.New(path), fill(300))
		store := bolt.New(path)
		stored := must(store.Load(t.Context()))
		if err := errors.Join(os.Chtimes(path, noon, noon), store.Save(t.Context(), stored), os.WriteFile(path, other, 0o600)); err != nil {
			t.Fatal(err)
		}
		_, unread := store.(table.Journal).Orders(t.Context())
		if err := store.Save(t.Context(), stored); !errors.Is(err, table.ErrUnreadable) || !errors.Is(unread, table.ErrUnreadable) {
			t.Errorf("%s: Save gives %v, and Orders %v", name, err, unread)
		}
		if err := store.Close(); err != nil || !bytes.Equal(must(os.ReadFile(path)), other) {
			t.Errorf("%s: the file was changed, or Close gives %v", name, err)
		}
	}
}

func TestTheUserOfASentinelURLMayBeTheMastersOrNot(t *testing.T) {
	const named, unnamed = "user default off\nuser dns on >secret ~* &* +@all\n", "requirepass secret\n"
	run := func(program, config string) int {
		port, dir := testenv.FreePort(t), t.TempDir()
		path := filepath.Join(dir, "conf")
		if err := os.WriteFile(path, fmt.Appendf(nil, "port %d\nbind 127.0.0.1\ndir %q\n%s", port, dir, config), 0o600); err != nil {
			t.Fatal(err)
		}
		cmd := testenv.Command(testenv.Need(t, program), path)
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
		return port
	}
	for _, access := range []string{named, unnamed} {
		sentinel := run("redis-sentinel", named+fmt.Sprintf("sentinel monitor m 127.0.0.1 %d 1\n", run("redis-server", access)))
		store := must(redis.New(redis.Options{URL: fmt.Sprintf("redis://dns@127.0.0.1:%d/0?master_name=m", sentinel), Password: "secret", Site: "default"}))
		_, err := store.Load(t.Context())
		for try := 0; err != nil && try < 200; try++ {
			time.Sleep(50 * time.Millisecond)
			_, err = store.Load(t.Context())
		}
		if err := errors.Join(err, store.Close()); err != nil {
			t.Errorf("with %q on the master: %v", access, err)
		}
	}
}

func TestBoltInUseIsNotDamaged(t *testing.T) {
	p := boltPlace(t)
	first := p.open()
	defer first.Close()
	must(first.Load(t.Context()))
	if _, err := p.open().Load(t.Context()); err == nil || errors.Is(err, table.ErrUnreadable) || !strings.Contains(err.Error(), "another process") {
		t.Fatalf("Load gives %v", err)
	}
}

func TestRedisShowsARankingForEachSite(t *testing.T) {
	addr := testenv.Redis(t)
	load(t, must(redis.New(redis.Options{URL: "redis://" + addr, Site: "north"})), fill(1))
	got := must(redisClient(t, addr).ZRangeWithScores(t.Context(), "activedns:north:rank:www0.example.com:A", 0, -1).Result())
	if want := []goredis.Z{{Member: "192.0.2.1", Score: 5}, {Member: "192.0.2.2", Score: 7.5}}; !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
	if n := load(t, must(redis.New(redis.Options{URL: "redis://" + addr, Site: "south"})), nil).Len(); n != 0 {
		t.Fatalf("another site sees %d records", n)
	}
}

func TestRedisKeepsItsPasswordToItself(t *testing.T) {
	if store := must(redis.New(redis.Options{URL: "redis://user:secret@localhost:1/2", Site: "default"})); strings.Contains(store.String(), "secret") {
		t.Error(store)
	}
	for _, address := range []string{"redis://:secret@local host/", "http://:secret@localhost", "redis://:secret@localhost/x", "redis://:sec/ret@localhost"} {
		if _, err := redis.New(redis.Options{URL: address, Site: "default"}); err == nil || strings.Contains(err.Error(), "sec") {
			t.Errorf("%s gives %v", address, err)
		}
	}
}
