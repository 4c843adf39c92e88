package redis

import (
	"context"
	"errors"
	"strconv"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"github.com/activedns/activedns/table"
)

// maxEdits bounds the tries when several servers add to an hour at once.
const maxEdits = 5

// Hours returns the totals of those that begin from one Unix time, and before another.
// The members of "hours" are that time, which is their score too, and the totals.
func (s *Store) Hours(ctx context.Context, from, until int64) (map[int64]string, error) {
	return s.hours(ctx, s.client, from, until)
}

func (s *Store) hours(ctx context.Context, client goredis.Cmdable, from, until int64) (map[int64]string, error) {
	members, err := client.ZRangeArgsWithScores(ctx, goredis.ZRangeArgs{Key: s.key("hours"), ByScore: true, Start: from, Stop: until - 1}).Result()
	hours := map[int64]string{}
	for _, member := range members {
		_, hours[int64(member.Score)], _ = strings.Cut(member.Member.(string), " ")
	}
	return hours, err
}

// EditHour changes the totals of one, and drops those before the oldest. It needs no lease.
func (s *Store) EditHour(ctx context.Context, hour, oldest int64, edit func(string) (string, error)) (err error) {
	if s.foreign.Load() {
		return table.ErrUnreadable
	}
	key, at := s.key("hours"), strconv.FormatInt(hour, 10)
	for range maxEdits {
		err = s.client.Watch(ctx, func(tx *goredis.Tx) error {
			stored, err := s.hours(ctx, tx, hour, hour+1)
			if err != nil {
				return err
			}
			text, err := edit(stored[hour])
			if err != nil {
				return err
			}
			_, err = tx.TxPipelined(ctx, func(tx goredis.Pipeliner) error {
				tx.ZRemRangeByScore(ctx, key, "-inf", strconv.FormatInt(oldest-1, 10))
				tx.ZRemRangeByScore(ctx, key, at, at)
				return tx.ZAdd(ctx, key, goredis.Z{Score: float64(hour), Member: at + " " + text}).Err()
			})
			return err
		}, key)
		if !errors.Is(err, goredis.TxFailedErr) {
			break
		}
	}
	return err
}
