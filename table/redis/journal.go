package redis

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"github.com/activedns/activedns/table"
)

var _ table.Journal = (*Store)(nil)

// Orders implements table.Journal.
func (s *Store) Orders(ctx context.Context) (string, error) {
	return orEmpty(s.client.Get(ctx, s.key("orders")))
}

func orEmpty(reply *goredis.StringCmd) (string, error) {
	if errors.Is(reply.Err(), goredis.Nil) {
		return "", nil
	}
	return reply.Result()
}

// SwapOrders implements table.Journal. It needs no lease.
func (s *Store) SwapOrders(ctx context.Context, old, next string) (bool, error) {
	key := s.key("orders")
	err := s.client.Watch(ctx, func(tx *goredis.Tx) error {
		stored, err := orEmpty(tx.Get(ctx, key))
		if err != nil {
			return err
		}
		if stored != old {
			return goredis.TxFailedErr
		}
		_, err = tx.TxPipelined(ctx, func(tx goredis.Pipeliner) error { return tx.Set(ctx, key, next, 0).Err() })
		return err
	}, key)
	if errors.Is(err, goredis.TxFailedErr) {
		return false, nil
	}
	return err == nil, err
}

// AddAnswers implements table.Journal. The members of "answers" all have one
// score, so they sort by their text: the ID, the time, and then the JSON.
// "answers_by_time" holds the first two, by which the oldest are found.
func (s *Store) AddAnswers(ctx context.Context, changes []table.AnswerChange) error {
	if len(changes) == 0 {
		return nil
	}
	var answers, ages []goredis.Z
	for _, change := range changes {
		data, err := json.Marshal(change)
		if err != nil {
			return err
		}
		head := fmt.Sprintf("%s %019d", change.Key.ID(), change.Time.UnixNano())
		answers = append(answers, goredis.Z{Member: head + " " + string(data)})
		ages = append(ages, goredis.Z{Member: head, Score: float64(change.Time.UnixMicro())})
	}
	oldest := changes[len(changes)-1].Time.Add(-table.HistoryAge)
	var count, aged *goredis.IntCmd
	_, err := s.client.TxPipelined(ctx, func(tx goredis.Pipeliner) error {
		tx.ZAdd(ctx, s.key("answers"), answers...)
		tx.ZAdd(ctx, s.key("answers_by_time"), ages...)
		count = tx.ZCard(ctx, s.key("answers_by_time"))
		aged = tx.ZCount(ctx, s.key("answers_by_time"), "-inf", "("+strconv.FormatInt(oldest.UnixMicro(), 10))
		return nil
	})
	if err != nil {
		return err
	}
	return s.dropAnswers(ctx, min(max(count.Val()-table.AnswersLength, aged.Val()), int64(len(changes)+scanSize)))
}

func (s *Store) dropAnswers(ctx context.Context, oldest int64) error {
	if oldest <= 0 {
		return nil
	}
	heads, err := s.client.ZRange(ctx, s.key("answers_by_time"), 0, oldest-1).Result()
	if err != nil {
		return err
	}
	_, err = s.client.TxPipelined(ctx, func(tx goredis.Pipeliner) error {
		for _, head := range heads {
			tx.ZRemRangeByLex(ctx, s.key("answers"), "["+head+" ", "("+head+"!")
			tx.ZRem(ctx, s.key("answers_by_time"), head)
		}
		return nil
	})
	return err
}

// Answers implements table.Journal.
func (s *Store) Answers(ctx context.Context, key table.Key) ([]table.AnswerChange, error) {
	id := key.ID()
	members, err := s.client.ZRangeArgs(ctx, goredis.ZRangeArgs{Key: s.key("answers"), ByLex: true, Start: "[" + id + " ", Stop: "(" + id + "!"}).Result()
	if err != nil {
		return nil, err
	}
	changes := make([]table.AnswerChange, len(members))
	for i, member := range members {
		_, data, _ := strings.Cut(member[len(id)+1:], " ")
		changes[i].Key = key
		if err := json.Unmarshal([]byte(data), &changes[i]); err != nil {
			return nil, err
		}
	}
	return changes, nil
}
