package redis

import (
	"context"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/table"
)

// These belong to no one site.
const foundPrefix, askingPrefix, foundChannel = "activedns:found:", "activedns:asking:", "activedns:found"

const (
	// A site that has died while it was asking holds up the others for claimLife.
	claimLife  = 5 * time.Second
	claimEvery = 250 * time.Millisecond
)

// Found returns what the sites of this database have found for a key. It has no data if
// there is none, or if it cannot be read.
func (s *Store) Found(ctx context.Context, key table.Key) table.Entry {
	entry, _ := table.ReadEntry(key.ID(), s.client.Get(ctx, foundPrefix+key.ID()).Val())
	entry.Key = key
	return entry
}

// EditFound lets one site at a time change that, and keeps the result for a time. If Redis
// fails, is another version's, or denies this user those keys, edit is called all the same.
func (s *Store) EditFound(ctx context.Context, key table.Key, life time.Duration, edit func(table.Entry) (_ table.Entry, news bool)) {
	if s.foreign.Load() {
		edit(table.Entry{Key: key})
		return
	}
	claim := askingPrefix + key.ID()
	for {
		claimed, err := s.client.SetNX(ctx, claim, s.name, claimLife).Result()
		if err != nil {
			edit(table.Entry{Key: key})
			return
		}
		if claimed {
			break
		}
		if clock.Sleep(ctx, claimEvery) != nil {
			return
		}
	}
	editing, edited := context.WithCancel(ctx)
	var renewing sync.WaitGroup
	renewing.Go(func() { clock.Every(editing, claimLife/3, func() { s.client.Expire(editing, claim, claimLife) }) })
	entry, news := edit(s.Found(ctx, key))
	edited()
	renewing.Wait()

	writes := s.client.Pipeline()
	writes.Set(ctx, foundPrefix+key.ID(), entry.Data, life)
	writes.Del(ctx, claim)
	if news {
		writes.Publish(ctx, foundChannel, key.ID())
	}
	_, _ = writes.Exec(ctx) // or the next site asks for itself
}

// HearFound tells of each key that has had news, until the context ends. Some may be missed.
func (s *Store) HearFound(ctx context.Context, hear func(table.Key)) {
	subscription := s.client.Subscribe(ctx, foundChannel)
	// A frozen Redis would hold up its closing.
	defer func() { go subscription.Close() }()
	for messages := subscription.Channel(); ; {
		select {
		case message, open := <-messages:
			if !open {
				return
			}
			hear(table.KeyOf(message.Payload))
		case <-ctx.Done():
			return
		}
	}
}
