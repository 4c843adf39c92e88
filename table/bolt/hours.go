package bolt

import (
	"bytes"
	"context"
	"encoding/binary"

	"go.etcd.io/bbolt"
)

// A file has it only once an hour has been written.
var hoursBucket = []byte("hours")

func hourKey(hour int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(max(hour, 0))) }

// Hours returns the totals of those that begin from one Unix time, and before another.
func (s *store) Hours(_ context.Context, from, until int64) (map[int64]string, error) {
	hours := map[int64]string{}
	return hours, s.transact((*bbolt.DB).View, func(tx *bbolt.Tx) error {
		if tx.Bucket(hoursBucket) == nil {
			return nil
		}
		cursor := tx.Bucket(hoursBucket).Cursor()
		for key, text := cursor.Seek(hourKey(from)); key != nil && bytes.Compare(key, hourKey(until)) < 0; key, text = cursor.Next() {
			hours[int64(binary.BigEndian.Uint64(key))] = string(text)
		}
		return nil
	})
}

// EditHour changes the totals of one, and drops those before the oldest.
func (s *store) EditHour(_ context.Context, hour, oldest int64, edit func(string) (string, error)) error {
	return s.transact((*bbolt.DB).Update, func(tx *bbolt.Tx) error {
		hours, err := tx.CreateBucketIfNotExists(hoursBucket)
		if err != nil {
			return err
		}
		cursor := hours.Cursor()
		for key, _ := cursor.First(); key != nil && bytes.Compare(key, hourKey(oldest)) < 0; key, _ = cursor.First() {
			if err := cursor.Delete(); err != nil {
				return err
			}
		}
		text, err := edit(string(hours.Get(hourKey(hour))))
		if err != nil {
			return err
		}
		return hours.Put(hourKey(hour), []byte(text))
	})
}
