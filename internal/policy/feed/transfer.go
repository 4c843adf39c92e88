package feed

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/policy/rules"
	"github.com/activedns/activedns/internal/transfer"
)

// maxDifference bounds the bytes of one IXFR. A greater change comes as a full copy.
const maxDifference = 64 << 20

// transferFeed follows a zone at its primaries. It is their transfer.Consumer.
type transferFeed struct {
	*Feed
	zone    *rules.Zone // that of the version in force
	soa     *dns.SOA
	journal journal

	// These belong to the transfer in progress.
	next       *rules.Zone
	draft      *draft // for a full copy
	difference bytes.Buffer
	out        io.Writer
}

func openTransfer(f *Feed) *transferFeed {
	t := &transferFeed{Feed: f, journal: journal{keptCopy: f.copy}}
	stored, err := t.journal.replay(f.Zone)
	if err != nil {
		f.noCopy(err)
		return t
	}
	t.zone, t.soa = stored.zone, stored.soa
	f.loaded(t.zone.Done(), stored.confirmed)
	return t
}

func (t *transferFeed) run(ctx context.Context) {
	transfer.New(transfer.Config{
		Zone: t.Zone, Primaries: t.Primaries, Key: t.Key, SOA: t.soa, Confirmed: t.State().Updated, Now: t.host.Now, Changed: t.checked,
	}, t).Run(ctx)
}

// checked leaves a zone in force that has expired: an old filter is better than none.
func (t *transferFeed) checked(state transfer.State) {
	if state.SOA != nil && t.State().Unkept == nil {
		t.copy.confirm(state.Confirmed)
	}
	t.update(func(s *State) { s.Updated, s.Err = state.Confirmed, state.Err })
}

func (t *transferFeed) Begin(kind transfer.Kind) {
	if kind == transfer.Full {
		t.next, t.draft = rules.NewZone(t.Zone), t.copy.draft()
		t.out = t.draft
	} else {
		t.next, t.out = t.zone.Next(), &t.difference
	}
}

func (t *transferFeed) Add(rr dns.RR) error {
	return errors.Join(t.next.Add(rr), t.write(added, rr))
}

func (t *transferFeed) Delete(rr dns.RR) error {
	return errors.Join(t.next.Delete(rr), t.write(deleted, rr))
}

func (t *transferFeed) write(op operation, rr dns.RR) error {
	if t.difference.Len() > maxDifference {
		return errors.New("the difference is too long")
	}
	return t.journal.write(t.out, op, rr)
}

func (t *transferFeed) Commit(soa *dns.SOA) error {
	if t.draft == nil && t.State().Unkept == nil && t.copy.entries() == 0 && t.Set().Size > 0 {
		return errors.New("its copy has been removed") // which brings on a full transfer
	}
	set := t.next.Done()
	if err := errors.Join(t.admit(set), t.write(committed, soa)); err != nil {
		return err
	}
	defer t.Abort()
	t.zone, t.soa = t.next, soa
	unkept := t.keep(set, t.host.Now())
	t.update(func(s *State) { s.Unkept = unkept })
	return nil
}

// keep puts a version in force before it waits for the disk.
func (t *transferFeed) keep(set *rules.Set, now time.Time) error {
	if t.draft != nil {
		t.loaded(set, now)
		return t.journal.replace(t.draft, set.Size)
	}
	t.publish(set, now)
	if unkept := t.State().Unkept; unkept != nil {
		return unkept // the copy has a gap, which only a full transfer mends
	}
	return t.journal.append(t.difference.Bytes(), set.Size)
}

func (t *transferFeed) Abort() {
	if t.draft != nil {
		t.draft.close()
	}
	t.next, t.draft, t.out, t.difference = nil, nil, nil, bytes.Buffer{}
}
