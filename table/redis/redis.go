// Package redis keeps a table in Redis, where the servers of a site share it.
package redis

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/activedns/activedns/table"
)

// scanSize bounds the work of one command, so that a load does not stall Redis.
const scanSize = 2000

// Store is the table of one site, which its servers share. It is a table.Store,
// and is not for concurrent use.
type Store struct {
	client *goredis.Client
	where  string
	prefix string
	name   string

	head   string // of the last change that this server knows
	cursor string // its place in the stream
	writes uint64

	wentBack bool
	foreign  atomic.Bool // the last Load found what this version cannot read
}

// New returns a store. Nothing is sent before the first Load.
func New(options Options) (*Store, error) {
	client, where, err := connect(options)
	if err != nil {
		return nil, err
	}
	host, _ := os.Hostname() // it is only for people to read
	return &Store{
		client: client, where: where, prefix: "activedns:" + options.Site + ":",
		name: fmt.Sprintf("%s/%d/%.6s", host, os.Getpid(), rand.Text()),
	}, nil
}

func (s *Store) String() string { return s.where }

// Close implements table.Store.
func (s *Store) Close() error { return s.client.Close() }

func (s *Store) key(name string) string { return s.prefix + name }

// Load implements table.Store. What changes while it reads comes again from Follow.
func (s *Store) Load(ctx context.Context) (table.Batch, error) {
	stored, err := s.load(ctx)
	if goredis.HasErrorPrefix(err, "WRONGTYPE") {
		err = fmt.Errorf("%w: the keys under %s hold something else", table.ErrUnreadable, s.prefix)
	}
	s.foreign.Store(errors.Is(err, table.ErrUnreadable))
	return stored, err
}

func (s *Store) load(ctx context.Context) (stored table.Batch, err error) {
	if err := s.claim(ctx); err != nil {
		return stored, err
	}
	var head *goredis.SliceCmd
	var last *goredis.XMessageSliceCmd
	var history *goredis.StringSliceCmd
	_, err = s.client.TxPipelined(ctx, func(tx goredis.Pipeliner) error {
		head, last = tx.MGet(ctx, s.key("head")), tx.XRevRangeN(ctx, s.key("changes"), "+", "-", 1)
		history = tx.ZRange(ctx, s.key("evictions"), 0, -1)
		return nil
	})
	if err != nil {
		return stored, err
	}
	stored.Evictions, err = readEvictions(history.Val())
	if err != nil {
		return stored, err
	}
	stored.Entries, err = s.entries(ctx)
	if err != nil {
		return stored, err
	}
	cursor := "0"
	for _, message := range last.Val() {
		cursor = message.ID
	}
	s.head, s.cursor, s.wentBack = texts(head.Val())[0], cursor, earlier(cursor, s.cursor)
	return stored, nil
}

// claim checks the format, and writes it into a database that has no table.
func (s *Store) claim(ctx context.Context) error {
	format, err := s.client.Get(ctx, s.key("format")).Result()
	if err == nil {
		return table.CheckFormat(format)
	}
	if !errors.Is(err, goredis.Nil) {
		return err
	}
	switch keys, err := s.client.Exists(ctx, s.key("records"), s.key("evictions")).Result(); {
	case err != nil:
		return err
	case keys > 0:
		return fmt.Errorf("%w: the key %s is missing", table.ErrUnreadable, s.key("format"))
	}
	return s.client.SetNX(ctx, s.key("format"), strconv.Itoa(table.LatestFormat), 0).Err()
}

func (s *Store) entries(ctx context.Context) ([]table.Entry, error) {
	var entries []table.Entry
	for cursor := uint64(0); ; {
		pairs, next, err := s.client.HScan(ctx, s.key("records"), cursor, "", scanSize).Result()
		if err != nil {
			return nil, err
		}
		for pair := range slices.Chunk(pairs, 2) {
			entry, err := table.ReadEntry(pair[0], pair[1])
			if err != nil {
				return nil, err
			}
			entries = append(entries, entry)
		}
		cursor = next
		if cursor == 0 {
			return entries, nil
		}
	}
}

func readEvictions(stored []string) ([]table.Eviction, error) {
	var evictions []table.Eviction
	for _, data := range stored {
		var eviction table.Eviction
		if err := json.Unmarshal([]byte(data), &eviction); err != nil {
			return nil, fmt.Errorf("%w: an eviction is damaged: %w", table.ErrUnreadable, err)
		}
		evictions = append(evictions, eviction)
	}
	return evictions, nil
}

// Save implements table.Store. It fails with ErrDeposed or ErrOutOfStep rather
// than overwrite the work of another server.
func (s *Store) Save(ctx context.Context, changes table.Batch) error {
	s.writes++
	c := change{After: s.head, Head: fmt.Sprintf("%s %d", s.name, s.writes), Evictions: changes.Evictions}
	for _, entry := range changes.Entries {
		c.IDs = append(c.IDs, entry.Key.ID())
	}
	announcement, err := json.Marshal(c)
	if err != nil {
		return err
	}
	var added *goredis.StringCmd
	err = s.fenced(ctx, func(tx goredis.Pipeliner, held bool) error {
		for _, entry := range changes.Entries {
			if err := s.saveEntry(ctx, tx, entry); err != nil {
				return err
			}
		}
		if held {
			tx.PExpire(ctx, s.key("lease"), LeaseLife) // writing a whole table back takes a while
		}
		// Only a write upgrades the store, so a server may follow one of an earlier version.
		tx.Set(ctx, s.key("format"), table.LatestFormat, 0)
		tx.Set(ctx, s.key("head"), c.Head, 0)
		added = tx.XAdd(ctx, &goredis.XAddArgs{Stream: s.key("changes"), MaxLen: maxChanges, Values: []string{"change", string(announcement)}})
		return s.saveEvictions(ctx, tx, changes.Evictions)
	})
	if err == nil {
		s.head, s.cursor = c.Head, added.Val()
	}
	return err
}

func (s *Store) saveEntry(ctx context.Context, tx goredis.Pipeliner, entry table.Entry) error {
	tx.Del(ctx, s.key("rank:"+entry.Key.ID()))
	if entry.Data == "" {
		tx.HDel(ctx, s.key("records"), entry.Key.ID())
		return nil
	}
	record, err := entry.Unpack()
	if err != nil {
		return err
	}
	tx.HSet(ctx, s.key("records"), entry.Key.ID(), entry.Data)
	if ranking := rank(record); len(ranking) > 0 {
		tx.ZAdd(ctx, s.key("rank:"+entry.Key.ID()), ranking...)
	}
	return nil
}

// rank lists the proven addresses and the owner's, with their RTTs in
// milliseconds. It is for people to read; the program never does.
func rank(record *table.Record) []goredis.Z {
	var ranking []goredis.Z
	for _, c := range record.Candidates {
		untried := c.Proof.State == table.Unproven
		if c.Score.Reached() && (c.Proof.State == table.Proven || untried && record.Owner.Has(c.Addr)) {
			ranking = append(ranking, goredis.Z{Member: c.Addr.String(), Score: float64(c.Score.RTT) / float64(time.Millisecond)})
		}
	}
	return ranking
}

// saveEvictions uses a sorted set, so that writing one twice does no harm.
func (s *Store) saveEvictions(ctx context.Context, tx goredis.Pipeliner, evictions []table.Eviction) error {
	if len(evictions) == 0 {
		return nil
	}
	for _, eviction := range evictions {
		data, err := json.Marshal(eviction)
		if err != nil {
			return err
		}
		tx.ZAdd(ctx, s.key("evictions"), goredis.Z{Member: data, Score: float64(eviction.Time.UnixMicro())})
	}
	oldest := evictions[len(evictions)-1].Time.Add(-table.HistoryAge)
	tx.ZRemRangeByScore(ctx, s.key("evictions"), "-inf", "("+strconv.FormatInt(oldest.UnixMicro(), 10))
	tx.ZRemRangeByRank(ctx, s.key("evictions"), 0, -table.HistoryLength-1)
	return nil
}
