package redis

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/activedns/activedns/table"
)

const (
	// LeaseLife is how long a holder that has gone silent keeps the lease.
	LeaseLife = 10 * time.Second
	// maxChanges bounds the stream. A server that falls further behind loads everything.
	maxChanges = 1000
	// maxReports bounds those that wait for the holder; the oldest are dropped.
	maxReports = 128
	reportLife = time.Minute
)

var (
	// ErrDeposed is the error of a write while another server holds the lease.
	ErrDeposed = errors.New("another server holds the lease")
	// ErrOutOfStep says that the store has changes which this server has missed,
	// or has lost some that it has seen. Only a Load helps.
	ErrOutOfStep = errors.New("the store is out of step with this server")
)

// change is one entry of the stream. Each names the one before, so a gap shows
// whether the stream was trimmed, lost in a restart or cut short by a failover.
type change struct {
	After     string           `json:"after"`
	Head      string           `json:"head"`
	IDs       []string         `json:"records"`
	Evictions []table.Eviction `json:"evictions,omitempty"`
}

// News is what a server that follows learns.
type News struct {
	Changes table.Batch
	// Holder names the server that has the lease, and is empty if none has.
	Holder string
	// Silence is the time since its last word, and Pulse that word.
	Silence time.Duration
	Pulse   string
}

// Name returns what this server is called as a holder.
func (s *Store) Name() string { return s.name }

// WentBack reports whether the last Load found an older table than this server had
// seen, as it may after a failover or a restart from a snapshot.
func (s *Store) WentBack() bool { return s.wentBack }

// earlier compares two IDs of the stream. Each is two numbers, which only grow.
func earlier(a, b string) bool {
	var x, y [2]uint64
	_, _ = fmt.Sscanf(a, "%d-%d", &x[0], &x[1]) // what is missing is zero
	_, _ = fmt.Sscanf(b, "%d-%d", &y[0], &y[1])
	return slices.Compare(x[:], y[:]) < 0
}

// Follow returns the changes since the last Load, Follow or Save.
func (s *Store) Follow(ctx context.Context) (News, error) {
	var state *goredis.SliceCmd
	var left *goredis.DurationCmd
	_, err := s.client.TxPipelined(ctx, func(tx goredis.Pipeliner) error {
		state = tx.MGet(ctx, s.key("format"), s.key("head"), s.key("lease"), s.key("pulse"))
		left = tx.PTTL(ctx, s.key("lease"))
		return nil
	})
	if err != nil {
		return News{}, err
	}
	values := texts(state.Val())
	if err := checkFormat(values[0]); err != nil {
		return News{}, err
	}
	news := News{Holder: values[2], Silence: max(LeaseLife-left.Val(), 0), Pulse: values[3]}
	if values[1] == s.head {
		return news, nil
	}

	streams, err := s.client.XRead(ctx, &goredis.XReadArgs{Streams: []string{s.key("changes"), s.cursor}, Block: -1}).Result()
	if errors.Is(err, goredis.Nil) {
		return News{}, ErrOutOfStep
	} else if err != nil {
		return News{}, err
	}
	news.Changes, err = s.replay(ctx, streams[0].Messages)
	return news, err
}

// replay moves on only once it has everything.
func (s *Store) replay(ctx context.Context, messages []goredis.XMessage) (table.Batch, error) {
	var batch table.Batch
	var ids []string
	head := s.head
	for _, message := range messages {
		var c change
		if text, _ := message.Values["change"].(string); json.Unmarshal([]byte(text), &c) != nil || c.After != head {
			return table.Batch{}, ErrOutOfStep
		}
		head, ids, batch.Evictions = c.Head, append(ids, c.IDs...), append(batch.Evictions, c.Evictions...)
	}
	slices.Sort(ids)
	for ids := range slices.Chunk(slices.Compact(ids), scanSize) {
		values, err := s.client.HMGet(ctx, s.key("records"), ids...).Result()
		if err != nil {
			return table.Batch{}, err
		}
		for i, data := range texts(values) {
			entry := table.Entry{Key: table.KeyOf(ids[i])}
			if data != "" {
				entry, err = table.ReadEntry(ids[i], data)
				if err != nil {
					return table.Batch{}, err
				}
			}
			batch.Entries = append(batch.Entries, entry)
		}
	}
	s.head, s.cursor = head, messages[len(messages)-1].ID
	return batch, nil
}

// Lead takes or renews the lease, and leaves a pulse for the others. Only a
// server that has seen every change can have it.
func (s *Store) Lead(ctx context.Context, pulse string) error {
	return s.fenced(ctx, func(tx goredis.Pipeliner, _ bool) error {
		tx.Set(ctx, s.key("lease"), s.name, LeaseLife)
		tx.Set(ctx, s.key("pulse"), pulse, 0)
		return nil
	})
}

// Resign gives up the lease, so that another server need not wait for it to run out.
func (s *Store) Resign(ctx context.Context) error {
	return s.fenced(ctx, func(tx goredis.Pipeliner, _ bool) error { return tx.Del(ctx, s.key("lease")).Err() })
}

// fenced runs a transaction unless another server holds the lease or has written.
func (s *Store) fenced(ctx context.Context, write func(tx goredis.Pipeliner, held bool) error) error {
	keys := []string{s.key("format"), s.key("head"), s.key("lease")}
	err := s.client.Watch(ctx, func(tx *goredis.Tx) error {
		state, err := tx.MGet(ctx, keys...).Result()
		if err != nil {
			return err
		}
		values := texts(state)
		switch err := checkFormat(values[0]); {
		case err != nil:
			return err
		case values[2] != "" && values[2] != s.name:
			return ErrDeposed
		case values[1] != s.head:
			return ErrOutOfStep
		}
		_, err = tx.TxPipelined(ctx, func(tx goredis.Pipeliner) error { return write(tx, values[2] == s.name) })
		return err
	}, keys...)
	if errors.Is(err, goredis.TxFailedErr) {
		return ErrDeposed
	}
	return err
}

// Report leaves a message for the holder.
func (s *Store) Report(ctx context.Context, message []byte) error {
	_, err := s.client.TxPipelined(ctx, func(tx goredis.Pipeliner) error {
		tx.RPush(ctx, s.key("reports"), message)
		tx.LTrim(ctx, s.key("reports"), -maxReports, -1)
		tx.Expire(ctx, s.key("reports"), reportLife)
		return nil
	})
	return err
}

// Reports takes the messages that others have left.
func (s *Store) Reports(ctx context.Context) ([]string, error) {
	var messages *goredis.StringSliceCmd
	_, err := s.client.TxPipelined(ctx, func(tx goredis.Pipeliner) error {
		messages = tx.LRange(ctx, s.key("reports"), 0, -1)
		tx.Del(ctx, s.key("reports"))
		return nil
	})
	return messages.Val(), err
}

// checkFormat takes a missing version for a Redis that has restarted empty.
func checkFormat(stored string) error {
	if stored == "" {
		return ErrOutOfStep
	}
	return table.CheckFormat(stored)
}

// texts gives "" for a key that is missing.
func texts(values []any) []string {
	all := make([]string, len(values))
	for i, value := range values {
		all[i], _ = value.(string)
	}
	return all
}
