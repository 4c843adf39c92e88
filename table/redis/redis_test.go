package redis_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/table/internal/tabletest"
	"github.com/activedns/activedns/table/redis"
)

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
		store := tabletest.Must(redis.New(redis.Options{URL: fmt.Sprintf("redis://dns@127.0.0.1:%d/0?master_name=m", sentinel), Password: "secret", Site: "default"}))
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

func TestItShowsARankingForEachSite(t *testing.T) {
	addr := testenv.Redis(t)
	tabletest.Load(t, tabletest.Must(redis.New(redis.Options{URL: "redis://" + addr, Site: "north"})), tabletest.Fill(1))
	got := tabletest.Must(tabletest.RedisClient(t, addr).ZRangeWithScores(t.Context(), "activedns:north:rank:www0.example.com:A", 0, -1).Result())
	if want := []goredis.Z{{Member: "192.0.2.1", Score: 5}, {Member: "192.0.2.2", Score: 7.5}}; !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
	if n := tabletest.Load(t, tabletest.Must(redis.New(redis.Options{URL: "redis://" + addr, Site: "south"})), nil).Len(); n != 0 {
		t.Fatalf("another site sees %d records", n)
	}
}

func TestItKeepsItsPasswordToItself(t *testing.T) {
	if store := tabletest.Must(redis.New(redis.Options{URL: "redis://user:secret@localhost:1/2", Site: "default"})); strings.Contains(store.String(), "secret") {
		t.Error(store)
	}
	for _, address := range []string{"redis://:secret@local host/", "http://:secret@localhost", "redis://:secret@localhost/x", "redis://:sec/ret@localhost"} {
		if _, err := redis.New(redis.Options{URL: address, Site: "default"}); err == nil || strings.Contains(err.Error(), "sec") {
			t.Errorf("%s gives %v", address, err)
		}
	}
}
