package orders

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"github.com/activedns/activedns/internal/atomicfile"
	"github.com/activedns/activedns/table"
)

// maxSwaps bounds the tries when several servers give orders at once.
const maxSwaps = 5

// ReadFile takes in the orders of the last run.
func (b *Book) ReadFile() error {
	b.filing.Lock()
	defer b.filing.Unlock()
	text, err := os.ReadFile(b.cfg.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil {
		err = b.merge(string(text))
	}
	b.filed = b.text()
	return err
}

// WriteFile keeps the orders for the next run, if they have changed.
func (b *Book) WriteFile() error {
	b.filing.Lock()
	defer b.filing.Unlock()
	text := b.text()
	if text == b.filed {
		return nil
	}
	if err := atomicfile.Write(b.cfg.Path, []byte(text)); err != nil {
		return err
	}
	b.filed = text
	return nil
}

// Learn takes in the store's orders. It comes before the records do, so that none
// is served before its pause is known. The next Share meets any error again.
func (b *Book) Learn(ctx context.Context, journal table.Journal) {
	if stored, err := journal.Orders(ctx); err == nil {
		_ = b.merge(stored)
	}
}

// Share ends the orders whose time is up, and leaves the store and this server
// with the orders of both.
func (b *Book) Share(ctx context.Context) error {
	b.take()
	return b.cfg.Journal(ctx, b.share)
}

func (b *Book) share(ctx context.Context, journal table.Journal) error {
	for range maxSwaps {
		stored, err := journal.Orders(ctx)
		if err != nil || stored == b.text() {
			return err
		}
		if err := b.merge(stored); err != nil || stored == b.text() {
			return err
		}
		if swapped, err := journal.SwapOrders(ctx, stored, b.text()); swapped || err != nil {
			return err
		}
	}
	return errors.New("other servers keep changing the orders")
}
