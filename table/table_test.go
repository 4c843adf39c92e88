package table

import (
	"context"
	"errors"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/miekg/dns"
	"pgregory.net/rapid"
)

var (
	noon = time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)
	key  = Key{Name: "www.example.com"}
)

func anyRecord(t *rapid.T) *Record {
	addr := rapid.Custom(func(t *rapid.T) netip.Addr {
		n := rapid.SampledFrom([]int{4, 16}).Draw(t, "size")
		a, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), n, n).Draw(t, "bytes"))
		return a
	})
	text := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{OwnerSource, key.Name, "8.8.8.8", "8.8.8.08", "::1"}))
	moment := rapid.Map(rapid.Int64Range(1, 1<<34), func(s int64) time.Time { return time.Unix(s, 0).UTC() })
	candidate := rapid.Custom(func(t *rapid.T) Candidate {
		return Candidate{
			Addr: addr.Draw(t, "addr"), Sources: rapid.SliceOfN(text, 1, 5).Draw(t, "sources"), Target: text.Draw(t, "target"),
			Seen:  moment.Draw(t, "seen"),
			Score: Score{Method: TCP, RTT: time.Duration(rapid.IntRange(0, 1e7).Draw(t, "rtt")) * time.Microsecond, Loss: 30},
			Proof: Proof{State: Failed, At: moment.Draw(t, "at"), Until: moment.Draw(t, "until"), Detail: text.Draw(t, "detail")},
		}
	})
	return &Record{
		Key: key, Status: Ready, Detail: text.Draw(t, "detail"), Verify: VerifyHTTP,
		Owner: Answer{
			Addrs: rapid.SliceOfN(addr, 1, 4).Draw(t, "owner"), Target: text.Draw(t, "target"),
			TTL: time.Second, SetTTL: time.Minute, ChainTTL: time.Hour, Signed: rapid.Bool().Draw(t, "signed"), ChainSigned: true,
		},
		Reference:  Reference{Addr: addr.Draw(t, "reference"), Status: 302, Redirect: text.Draw(t, "redirect"), Server: text.Draw(t, "server")},
		Candidates: rapid.SliceOfN(candidate, 1, MaxCandidates).Draw(t, "candidates"), Lead: addr.Draw(t, "lead"),
		Checked: moment.Draw(t, "checked"), Measured: moment.Draw(t, "measured"), Asked: moment.Draw(t, "asked"), Embargo: noon,
		set: tenure{since: noon, last: noon.Add(time.Hour), changes: 2, ttl: time.Minute}, target: tenure{since: noon},
	}
}

func TestPackKeepsEverything(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		record := anyRecord(t)
		entry, err := ReadEntry(key.ID(), record.Pack().Data)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := entry.Unpack(); err != nil || !reflect.DeepEqual(got, record) {
			t.Fatalf("got %+v (%v), want %+v", got, err, record)
		}
	})
}

func TestAnyFlippedBitIsNoticed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := []byte(anyRecord(t).Pack().Data)
		if _, err := ReadEntry("www.example.org:A", string(data)); !errors.Is(err, ErrUnreadable) {
			t.Fatal("a record passes under another name")
		}
		data[rapid.IntRange(0, len(data)-1).Draw(t, "byte")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if _, err := ReadEntry(key.ID(), string(data)); !errors.Is(err, ErrUnreadable) {
			t.Fatal("a damaged record passes")
		}
	})
}

func FuzzUnpack(f *testing.F) {
	f.Add((&Record{Key: key, Candidates: []Candidate{{Sources: []string{"192.0.2.1", "x"}}}}).Pack().Data)
	f.Fuzz(func(t *testing.T, data string) {
		record, err := Entry{Key: key, Data: data}.Unpack()
		if err != nil {
			return
		}
		if _, err := record.Pack().Unpack(); err != nil {
			t.Fatalf("what was read cannot be stored again: %v", err)
		}
	})
}

func TestReadAnswer(t *testing.T) {
	for name, c := range map[string]struct {
		records []string
		want    Answer
	}{
		"a chain out of order, with a stray and a repeat": {
			[]string{"E.cdn.net. 20 A 192.0.2.2", "www.example.com. 300 CNAME e.CDN.net.", "bank.com. 5 A 192.0.2.9", "e.cdn.net. 20 A 192.0.2.1", "e.cdn.net. 20 A 192.0.2.1"},
			Answer{
				Addrs: []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")}, Target: "e.cdn.net",
				TTL: 20 * time.Second, SetTTL: 20 * time.Second, ChainTTL: 300 * time.Second,
			},
		},
		"a loop":           {records: []string{"www.example.com. CNAME a.net.", "a.net. CNAME www.example.com.", "a.net. A 192.0.2.1"}},
		"the other family": {records: []string{"www.example.com. AAAA 2001:db8::1"}},
	} {
		reply := new(dns.Msg)
		for _, text := range c.records {
			rr, err := dns.NewRR(text)
			if err != nil {
				t.Fatal(err)
			}
			reply.Answer = append(reply.Answer, rr)
		}
		if got := ReadAnswer(reply, key); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestWhatCountsAsAMove(t *testing.T) {
	record, now := &Record{Key: key}, noon
	see := func(after time.Duration, host byte) (moved bool) {
		now = now.Add(after)
		before := record.Embargo
		record.Observe(Answer{Addrs: []netip.Addr{netip.AddrFrom4([4]byte{192, 0, 2, host})}, Target: key.Name, SetTTL: time.Minute}, now)
		return !record.Embargo.Equal(before)
	}
	for i, step := range []struct {
		after time.Duration
		host  byte
		moved bool
	}{
		{0, 1, false},
		{time.Minute, 2, true}, // it had held ever since it was known
		{time.Minute, 3, false},
		{48 * time.Hour, 4, false}, // nobody saw it hold in between
		{25 * time.Hour, 4, false},
		{time.Minute, 5, true},
	} {
		if got := see(step.after, step.host); got != step.moved {
			t.Fatalf("step %d: moved is %v", i, got)
		}
	}
}

// flaky is a store that fails on demand.
type flaky struct {
	Store
	fail   error
	stored Batch
}

func (f *flaky) Save(_ context.Context, changes Batch) error {
	if f.fail == nil {
		f.stored.Entries = append(f.stored.Entries, changes.Entries...)
	}
	return f.fail
}

func TestSaveLosesNothing(t *testing.T) {
	table, store := New(), &flaky{fail: errors.New("the disk is full")}
	table.Upsert(key, func(r *Record) bool { r.Detail = "new"; return true })
	if table.Save(t.Context(), store) == nil {
		t.Fatal("the failure is hidden")
	}
	table.Merge(Batch{Entries: []Entry{(&Record{Key: key, Detail: "old"}).Pack()}})
	if table.Get(key).Detail != "new" {
		t.Fatal("a late load undid a change")
	}
	*store = flaky{}
	for range 2 {
		if err := table.Save(t.Context(), store); err != nil || len(store.stored.Entries) != 1 {
			t.Fatalf("%d writes (%v), want one", len(store.stored.Entries), err)
		}
	}
}
