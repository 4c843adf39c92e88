package redis_test

import (
	"errors"
	"testing"

	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/internal/tabletest"
	"github.com/activedns/activedns/table/redis"
)

func join(t *testing.T, addr string) *redis.Store {
	store := tabletest.Must(redis.New(redis.Options{URL: "redis://" + addr, Site: "default"}))
	t.Cleanup(func() { _ = store.Close() })
	tabletest.Must(store.Load(t.Context()))
	return store
}

func recordOf(i int) table.Batch {
	return table.Batch{Entries: []table.Entry{(&table.Record{Key: tabletest.NameOf(i)}).Pack()}}
}

func expect(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("%s gives %v, want %v", what, got, want)
	}
}

func TestADeposedHolderCannotWrite(t *testing.T) {
	addr, ctx := testenv.Redis(t), t.Context()
	old, heir, client := join(t, addr), join(t, addr), tabletest.RedisClient(t, addr)
	expect(t, "taking the lease", old.Lead(ctx, "{}"), nil)
	expect(t, "taking a lease that is held", heir.Lead(ctx, "{}"), redis.ErrDeposed)
	expect(t, "a write with no lease", heir.Save(ctx, recordOf(0)), redis.ErrDeposed)

	client.Del(ctx, "activedns:default:lease") // as when it runs out
	expect(t, "taking over", heir.Lead(ctx, "{}"), nil)
	expect(t, "the old holder's write", old.Save(ctx, recordOf(0)), redis.ErrDeposed)
	expect(t, "its resignation", old.Resign(ctx), redis.ErrDeposed)
	expect(t, "the heir's write", heir.Save(ctx, recordOf(1)), nil)
	expect(t, "the heir's resignation", heir.Resign(ctx), nil)
	expect(t, "a write by one that has missed a change", old.Save(ctx, recordOf(0)), redis.ErrOutOfStep)
	if ids := client.HKeys(ctx, "activedns:default:records").Val(); len(ids) != 1 || ids[0] != tabletest.NameOf(1).ID() {
		t.Fatalf("Redis holds %v", ids)
	}
}

func TestAFollowerNoticesWhatItMissedAndWhatWasLost(t *testing.T) {
	addr, ctx := testenv.Redis(t), t.Context()
	leader, follower, client := join(t, addr), join(t, addr), tabletest.RedisClient(t, addr)
	expect(t, "a write", leader.Save(ctx, recordOf(0)), nil)
	if got := tabletest.Must(follower.Follow(ctx)).Changes.Entries; len(got) != 1 || got[0] != recordOf(0).Entries[0] {
		t.Fatalf("the follower gets %v", got)
	}

	expect(t, "a write", errors.Join(leader.Save(ctx, recordOf(1)), leader.Save(ctx, recordOf(2))), nil)
	client.XTrimMaxLen(ctx, "activedns:default:changes", 1)
	_, err := follower.Follow(ctx)
	expect(t, "following a stream with a gap", err, redis.ErrOutOfStep)
	if n := len(tabletest.Must(follower.Load(ctx)).Entries); n != 3 || follower.WentBack() {
		t.Fatalf("a load gives %d records, and WentBack is %v", n, follower.WentBack())
	}

	client.FlushAll(ctx)
	_, err = follower.Follow(ctx)
	expect(t, "following an emptied Redis", err, redis.ErrOutOfStep)
	tabletest.Must(follower.Load(ctx))
	if !follower.WentBack() {
		t.Fatal("the loss is not noticed")
	}
}
