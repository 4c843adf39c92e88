package table

import (
	"context"
	"net/netip"
	"time"
)

// AnswersLength bounds the history of answers, for all names together. Its age
// is bounded by HistoryAge.
const AnswersLength = 200_000

// Journal is what a Store keeps beside the records. Any server may write to it.
// Once a Load has succeeded, it may be used while the Store is.
type Journal interface {
	// Orders returns the operator's orders, which are one document. It is empty
	// if there is none.
	Orders(ctx context.Context) (string, error)
	// SwapOrders replaces the document if it is still old, and reports whether it was.
	SwapOrders(ctx context.Context, old, next string) (bool, error)
	// AddAnswers adds to the history, and drops what is past its bounds.
	AddAnswers(ctx context.Context, changes []AnswerChange) error
	// Answers returns the history of a record, the oldest first.
	Answers(ctx context.Context, key Key) ([]AnswerChange, error)
}

// AnswerChange says how a record was answered from some time on. Stores keep it as JSON.
type AnswerChange struct {
	Key     Key          `json:"-"`
	Time    time.Time    `json:"time"`
	Steered bool         `json:"steered"`
	Addrs   []netip.Addr `json:"answer,omitempty"` // the owner's at that moment, unless it is steered
	Reason  string       `json:"reason"`
}

// TouchAll changes the stamp of every key.
func (t *Table) TouchAll() { t.stamps.all.Add(1) }
