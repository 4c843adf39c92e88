// Package redis keeps a table in Redis.
package redis

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/activedns/activedns/table"
)

// scanSize bounds the work of one command, so that a load does not stall Redis.
const scanSize = 2000

type store struct {
	client *goredis.Client
	where  string
	prefix string
}

// New returns the store of one site. The address is a redis:// or rediss:// URL;
// with master_name among its parameters, it names Sentinels. Nothing is sent
// before the first Load.
func New(address, site string) (table.Store, error) {
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "redis" && u.Scheme != "rediss" {
		// The parser's own error would repeat the password.
		return nil, errors.New("it is not a URL such as redis://HOST:PORT/DB")
	}
	client, err := connect(u)
	if err != nil {
		return nil, err
	}
	return &store{
		client: client,
		where:  (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String(),
		prefix: "activedns:" + site + ":",
	}, nil
}

func connect(u *url.URL) (*goredis.Client, error) {
	if u.Query().Has("master_name") {
		options, err := goredis.ParseFailoverURL(u.String())
		if err != nil {
			return nil, err
		}
		options.ContextTimeoutEnabled, options.MaxRetries = true, -1
		return goredis.NewFailoverClient(options), nil
	}
	options, err := goredis.ParseURL(u.String())
	if err != nil {
		return nil, err
	}
	// The caller retries, and must hear of a failure soon.
	options.ContextTimeoutEnabled, options.MaxRetries = true, -1
	return goredis.NewClient(options), nil
}

func (s *store) String() string { return s.where }
func (s *store) Close() error   { return s.client.Close() }

func (s *store) formatKey() string            { return s.prefix + "format" }
func (s *store) recordsKey() string           { return s.prefix + "records" }
func (s *store) evictionsKey() string         { return s.prefix + "evictions" }
func (s *store) rankKey(key table.Key) string { return s.prefix + "rank:" + key.ID() }

func (s *store) Load(ctx context.Context) (table.Batch, error) {
	var stored table.Batch
	err := s.claim(ctx)
	if err == nil {
		stored.Entries, err = s.entries(ctx)
	}
	if err == nil {
		stored.Evictions, err = s.evictions(ctx)
	}
	if goredis.HasErrorPrefix(err, "WRONGTYPE") {
		err = fmt.Errorf("%w: the keys under %s hold something else", table.ErrUnreadable, s.prefix)
	}
	return stored, err
}

// claim checks the format, and writes it into a database that has no table.
func (s *store) claim(ctx context.Context) error {
	format, err := s.client.Get(ctx, s.formatKey()).Result()
	if err == nil {
		return table.CheckFormat(format)
	}
	if !errors.Is(err, goredis.Nil) {
		return err
	}
	switch keys, err := s.client.Exists(ctx, s.recordsKey(), s.evictionsKey()).Result(); {
	case err != nil:
		return err
	case keys > 0:
		return fmt.Errorf("%w: the key %s is missing", table.ErrUnreadable, s.formatKey())
	}
	return s.client.SetNX(ctx, s.formatKey(), strconv.Itoa(table.Format), 0).Err()
}

func (s *store) entries(ctx context.Context) ([]table.Entry, error) {
	var entries []table.Entry
	for cursor := uint64(0); ; {
		pairs, next, err := s.client.HScan(ctx, s.recordsKey(), cursor, "", scanSize).Result()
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
		if cursor = next; cursor == 0 {
			return entries, nil
		}
	}
}

func (s *store) evictions(ctx context.Context) ([]table.Eviction, error) {
	stored, err := s.client.ZRange(ctx, s.evictionsKey(), 0, -1).Result()
	if err != nil {
		return nil, err
	}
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

func (s *store) Save(ctx context.Context, changes table.Batch) error {
	format, err := s.client.Get(ctx, s.formatKey()).Result()
	if errors.Is(err, goredis.Nil) {
		return table.ErrEmptied
	}
	if err != nil {
		return err
	}
	if err := table.CheckFormat(format); err != nil {
		return err
	}
	_, err = s.client.TxPipelined(ctx, func(tx goredis.Pipeliner) error {
		for _, entry := range changes.Entries {
			if err := s.saveEntry(ctx, tx, entry); err != nil {
				return err
			}
		}
		return s.saveEvictions(ctx, tx, changes.Evictions)
	})
	return err
}

func (s *store) saveEntry(ctx context.Context, tx goredis.Pipeliner, entry table.Entry) error {
	tx.Del(ctx, s.rankKey(entry.Key))
	if entry.Data == "" {
		tx.HDel(ctx, s.recordsKey(), entry.Key.ID())
		return nil
	}
	record, err := entry.Unpack()
	if err != nil {
		return err
	}
	tx.HSet(ctx, s.recordsKey(), entry.Key.ID(), entry.Data)
	if ranking := rank(record); len(ranking) > 0 {
		tx.ZAdd(ctx, s.rankKey(entry.Key), ranking...)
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
func (s *store) saveEvictions(ctx context.Context, tx goredis.Pipeliner, evictions []table.Eviction) error {
	if len(evictions) == 0 {
		return nil
	}
	for _, eviction := range evictions {
		data, err := json.Marshal(eviction)
		if err != nil {
			return err
		}
		tx.ZAdd(ctx, s.evictionsKey(), goredis.Z{Member: data, Score: float64(eviction.Time.UnixMicro())})
	}
	oldest := evictions[len(evictions)-1].Time.Add(-table.HistoryAge)
	tx.ZRemRangeByScore(ctx, s.evictionsKey(), "-inf", "("+strconv.FormatInt(oldest.UnixMicro(), 10))
	tx.ZRemRangeByRank(ctx, s.evictionsKey(), 0, -table.HistoryLength-1)
	return nil
}
