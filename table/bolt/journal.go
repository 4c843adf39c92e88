package bolt

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/activedns/activedns/table"
)

// A file has these only once something has been written to them.
var (
	ordersKey       = []byte("orders")
	answersBucket   = []byte("answers")
	answerAgeBucket = []byte("answers_by_time")
)

var _ table.Journal = (*store)(nil)

func (s *store) Orders(context.Context) (orders string, err error) {
	err = s.transact((*bbolt.DB).View, func(tx *bbolt.Tx) error {
		orders = string(tx.Bucket(metaBucket).Get(ordersKey))
		return nil
	})
	return orders, err
}

func (s *store) SwapOrders(_ context.Context, old, next string) (swapped bool, err error) {
	err = s.transact((*bbolt.DB).Update, func(tx *bbolt.Tx) error {
		swapped = string(tx.Bucket(metaBucket).Get(ordersKey)) == old
		if !swapped {
			return nil
		}
		return tx.Bucket(metaBucket).Put(ordersKey, []byte(next))
	})
	return swapped && err == nil, err
}

func answerPrefix(key table.Key) []byte { return []byte(key.ID() + "\x00") }

func (s *store) AddAnswers(_ context.Context, changes []table.AnswerChange) error {
	if len(changes) == 0 {
		return nil
	}
	return s.transact((*bbolt.DB).Update, func(tx *bbolt.Tx) error {
		answers, err := tx.CreateBucketIfNotExists(answersBucket)
		if err != nil {
			return err
		}
		ages, err := tx.CreateBucketIfNotExists(answerAgeBucket)
		if err != nil {
			return err
		}
		count := ages.Sequence()
		for _, change := range changes {
			data, err := json.Marshal(change)
			if err != nil {
				return err
			}
			id, at := answerPrefix(change.Key), timeKey(change.Time)
			key := slices.Concat(id, at)
			if answers.Get(key) == nil {
				count++
			}
			if err := errors.Join(answers.Put(key, data), ages.Put(slices.Concat(at, id), nil)); err != nil {
				return err
			}
		}
		oldest, cursor := timeKey(changes[len(changes)-1].Time.Add(-table.HistoryAge)), ages.Cursor()
		for key, _ := cursor.First(); key != nil && (count > table.AnswersLength || bytes.Compare(key, oldest) < 0); key, _ = cursor.First() {
			if err := errors.Join(answers.Delete(slices.Concat(key[len(oldest):], key[:len(oldest)])), cursor.Delete()); err != nil {
				return err
			}
			count--
		}
		return ages.SetSequence(count)
	})
}

func (s *store) Answers(_ context.Context, key table.Key) (changes []table.AnswerChange, err error) {
	err = s.transact((*bbolt.DB).View, func(tx *bbolt.Tx) error {
		answers := tx.Bucket(answersBucket)
		if answers == nil {
			return nil
		}
		prefix, cursor := answerPrefix(key), answers.Cursor()
		for id, data := cursor.Seek(prefix); bytes.HasPrefix(id, prefix); id, data = cursor.Next() {
			change := table.AnswerChange{Key: key}
			if err := json.Unmarshal(data, &change); err != nil {
				return err
			}
			changes = append(changes, change)
		}
		return nil
	})
	return changes, err
}
