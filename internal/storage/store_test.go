package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/table"
)

var key = table.Key{Name: "www.shop.com"}

// backend counts what reaches it, and fails while it has a fault.
type backend struct {
	table.Journal
	fault        atomic.Pointer[error]
	loads, saved atomic.Int64
	warnings     atomic.Int64
}

func (b *backend) fail(err error) { b.fault.Store(&err) }

func (b *backend) Load(context.Context) (table.Batch, error) {
	b.loads.Add(1)
	return table.Batch{}, *b.fault.Load()
}

func (b *backend) Save(_ context.Context, changes table.Batch) error {
	err := *b.fault.Load()
	if err == nil {
		b.saved.Add(int64(len(changes.Entries)))
	}
	return err
}

func (*backend) Close() error              { return nil }
func (*backend) String() string            { return "in memory" }
func (*backend) Infof(string, ...any)      {}
func (b *backend) Warningf(string, ...any) { b.warnings.Add(1) }

func start(fault error, tasks ...func(context.Context) error) (s *Store, b *backend, change func()) {
	b, records := new(backend), table.New()
	b.fail(fault)
	s = New(b, b)
	s.Start(&File{Table: records, Store: b, Loading: func(context.Context, table.Journal) {}, Tried: func() {}}, tasks...)
	return s, b, func() { records.Upsert(key, func(*table.Record) bool { return true }) }
}

func useJournal(s *Store) error {
	return s.Journal(context.Background(), func(context.Context, table.Journal) error { return nil })
}

func TestAFaultIsToldOnceAndLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, b, change := start(nil)
		b.fail(errors.New("the disk is full"))
		change()
		time.Sleep(time.Minute)
		if p := s.Problems(); len(p) != 1 || !strings.Contains(p[0], "disk is full") || b.warnings.Load() != 1 || useJournal(s) == nil {
			t.Errorf("the problems are %q, with %d warnings", p, b.warnings.Load())
		}
		b.fail(nil)
		time.Sleep(time.Minute)
		if len(s.Problems()) > 0 || b.saved.Load() != 1 || useJournal(s) != nil {
			t.Errorf("afterwards the problems are %q, and %d records are saved", s.Problems(), b.saved.Load())
		}
		change()
		s.Close()
		if b.saved.Load() != 2 || useJournal(s) == nil {
			t.Error("the last change is lost, or the journal is used after its end")
		}
	})
}

func TestAnUnreadableFileIsLeftAsItIs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, b, change := start(fmt.Errorf("%w: it is damaged", table.ErrUnreadable))
		b.fail(nil)
		change()
		time.Sleep(time.Hour)
		s.Close()
		if b.loads.Load() != 1 || b.saved.Load() > 0 || b.warnings.Load() != 1 || !strings.Contains(s.TableProblem(), "left as it is") {
			t.Errorf("%d loads, %d saved and %d warnings; the problem is %q", b.loads.Load(), b.saved.Load(), b.warnings.Load(), s.TableProblem())
		}
	})
}

func TestJournalTasksRunOnceMoreAtTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _, _ := start(nil,
			func(context.Context) error { return errUnusable },
			func(context.Context) error { return errors.New("the folder is gone") })
		s.Close()
		if p := s.Problems(); len(p) != 1 || !strings.Contains(p[0], "folder is gone") || strings.Contains(p[0], errUnusable.Error()) {
			t.Errorf("the problems are %q", p)
		}
	})
}

func TestSitesShareADirectoryButNoRecords(t *testing.T) {
	records, dir := table.New(), t.TempDir()
	records.Upsert(key, func(*table.Record) bool { return true })
	var in, out bytes.Buffer
	if err := records.Export(&in); err != nil {
		t.Fatal(err)
	}
	north, usual := Offline{Config{Dir: dir, Site: "north"}, 1}, Config{Dir: dir, Site: DefaultSite}
	if imported, err := north.Import(t.Context(), bytes.NewReader(in.Bytes())); err != nil || imported.Records != 1 {
		t.Fatalf("the import gives %+v: %v", imported, err)
	}
	if err := north.Export(t.Context(), &out); err != nil || out.String() != in.String() {
		t.Errorf("the export is %q: %v", &out, err)
	}
	if usual.Export(t.Context(), &out) == nil {
		t.Error("another site has the record")
	}
}

func export(t *testing.T, prefix string, names int) *bytes.Buffer {
	records, text := table.New(), new(bytes.Buffer)
	for i := range names {
		for _, key := range table.KeysOf(fmt.Sprintf("%s%d.example", prefix, i)) {
			records.Upsert(key, func(*table.Record) bool { return true })
		}
	}
	if err := records.Export(text); err != nil {
		t.Fatal(err)
	}
	return text
}

func TestAnImportIsWholeOrNothingAndKeepsToTheLimit(t *testing.T) {
	im := Importer{Table: table.New(), Dir: t.TempDir(), MaxNames: 2600}
	for _, c := range []struct {
		text    *bytes.Buffer
		refusal string
		names   int
	}{
		{export(t, "used", 100), "", 100},
		{bytes.NewBufferString(export(t, "other", 2500).String() + "junk\n"), "line 5001", 100},
		{export(t, "other", 2501), "limit of 2600", 100},
		{export(t, "other", 2500), "", 2600},
		{export(t, "used", 100), "", 2600},
		{export(t, "more", 2000), "line 1: the table has 2600 names", 2600},
	} {
		_, err := im.Import(c.text, time.Now())
		if (err == nil) != (c.refusal == "") || !strings.Contains(fmt.Sprint(err), c.refusal) || im.Table.Len() != 2*c.names {
			t.Errorf("want %d names and %q; got %d records and %v", c.names, c.refusal, im.Table.Len(), err)
		}
		if strings.HasPrefix(c.refusal, "line 1:") && c.text.Len() == 0 {
			t.Error("it was read to its end before it was refused")
		}
	}
	if left, _ := os.ReadDir(im.Dir); len(left) > 0 {
		t.Errorf("%v is left behind", left)
	}
}
