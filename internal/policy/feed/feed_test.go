package feed

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/text/encoding/unicode"

	"github.com/activedns/activedns/internal/policy/rules"
	"github.com/activedns/activedns/internal/transfer"
)

const four = "a.example\nb.example\nc.example\nd.example\n"

// rig is a host, and the web server of its one URL.
type rig struct {
	*testing.T
	dir string

	mu       sync.Mutex
	status   int
	body     func() io.Reader
	requests int
}

func (r *rig) Infof(format string, args ...any)    { r.Logf(format, args...) }
func (r *rig) Warningf(format string, args ...any) { r.Logf(format, args...) }

func (r *rig) RoundTrip(*http.Request) (*http.Response, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.requests++
	if r.status == 0 {
		return nil, errors.New("no route to host")
	}
	return &http.Response{StatusCode: r.status, Body: io.NopCloser(r.body()), ContentLength: -1}, nil
}

func (r *rig) serve(status int, text string, after ...io.Reader) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.status, r.body = status, func() io.Reader { return io.MultiReader(strings.NewReader(text), io.MultiReader(after...)) }
}

func (r *rig) host() Host {
	return Host{Dir: filepath.Join(r.dir, "copies"), Now: time.Now, Client: &http.Client{Transport: r}, Log: r, Changed: func() {}}
}

func (r *rig) start(source Source) (_ *Feed, stop func()) {
	f, err := Open(source, r.host())
	if err != nil {
		r.Fatal(err)
	}
	ctx, stop := context.WithCancel(r.Context())
	go f.Run(ctx)
	synctest.Wait()
	return f, stop
}

func (r *rig) write(text string) Source {
	if err := os.WriteFile(filepath.Join(r.dir, "list"), []byte(text), 0o600); err != nil {
		r.Fatal(err)
	}
	return Source{File: filepath.Join(r.dir, "list")}
}

func (r *rig) expect(f *Feed, size int, problem string) {
	r.Helper()
	synctest.Wait()
	if got := strings.Join(f.Problems(), " "); f.Set().Size != size || !strings.Contains(got, problem) || problem == "" && got != "" {
		r.Errorf("it has %d entries and the problem %q, want %d and %q", f.Set().Size, got, size, problem)
	}
}

func inRig(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) { test(&rig{T: t, dir: t.TempDir()}) })
}

func TestABadFileLeavesTheOldOneInForceEvenAfterARestart(t *testing.T) {
	for text, cause := range map[string]string{
		"": "it is empty", "a.example\n": "shrunk from 4 entries to 1", "<html>\n" + four: "web page", "Too many requests\n": "it has no entry", "gone": "no such file",
	} {
		inRig(t, func(r *rig) {
			source := r.write(four)
			f, stop := r.start(source)
			r.write(text)
			if text == "gone" {
				os.Remove(source.File)
			}
			time.Sleep(5 * time.Second)
			r.expect(f, 4, cause)
			if _, err := Check(source, r.host().Dir); err == nil || !strings.Contains(err.Error(), cause) {
				r.Errorf("check says %v", err)
			}
			stop()
			f, _ = r.start(source)
			r.expect(f, 4, cause)
			wide, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(four + "e.example")
			r.write(wide)
			time.Sleep(5 * time.Second)
			r.expect(f, 5, "")
		})
	}
}

func TestRemovingTheCopyLetsAShortListIn(t *testing.T) {
	inRig(t, func(r *rig) {
		f, _ := r.start(r.write(four))
		r.write("a.example\n")
		time.Sleep(5 * time.Second)
		r.expect(f, 4, "remove "+f.copy.path)
		os.Remove(f.copy.path)
		time.Sleep(5 * time.Second)
		r.expect(f, 1, "")
	})
}

func TestAFileWithNoCopyMustBeUsable(t *testing.T) {
	r := &rig{T: t, dir: t.TempDir()}
	for path, cause := range map[string]string{r.dir + "/none": "no such file", "/dev/zero": "not a plain file", r.write("<html>").File: "web page"} {
		if _, err := Open(Source{File: path}, r.host()); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestAListWorksWhereNoCopyCanBeKept(t *testing.T) {
	inRig(t, func(r *rig) {
		if err := os.WriteFile(r.host().Dir, nil, 0o600); err != nil {
			r.Fatal(err)
		}
		f, _ := r.start(r.write(four))
		r.expect(f, 4, "No copy")
		r.write("")
		time.Sleep(5 * time.Second)
		r.expect(f, 4, "it is empty")
	})
}

func TestAURLIsFetchedAgainAndItsFailuresChangeNothing(t *testing.T) {
	inRig(t, func(r *rig) {
		source := Source{URL: "https://me:secret@lists.example/ads?key=secret", Refresh: time.Hour}
		f, stop := r.start(source)
		r.expect(f, 0, "list https://lists.example/ads cannot be taken, so nothing of it is in force: no route")
		r.serve(200, four)
		time.Sleep(leastRetry + time.Second)
		r.expect(f, 4, "")
		for cause, serve := range map[string]func(){
			"503 Service Unavailable": func() { r.serve(503, four+"e.example") },
			"it is empty":             func() { r.serve(200, "# nothing today\n") },
			"it is cut short":         func() { r.serve(200, four+"e.exam", iotest.ErrReader(io.ErrUnexpectedEOF)) },
		} {
			serve()
			time.Sleep(time.Hour + time.Minute)
			r.expect(f, 4, cause)
		}
		if r.requests > 20 || strings.Contains(fmt.Sprint(f.Problems()), "secret") {
			r.Errorf("%d requests, and %v", r.requests, f.Problems())
		}
		stop()
		r.serve(0, "")
		f, _ = r.start(source)
		r.expect(f, 4, "stays in force")
	})
}

type endless struct{ left int }

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, bytes.Repeat([]byte{'#'}, len(p)))
	p[n-1], e.left = '\n', e.left-n
	if e.left < 0 {
		return 0, errors.New("it was read past the limit")
	}
	return n, nil
}

func TestAnEndlessOrBrokenStream(t *testing.T) {
	text, _ := unpack(io.NopCloser(&endless{left: maxText + 1<<20}), "list")
	if _, err := io.Copy(io.Discard, text); err == nil {
		t.Error("it has ended")
	} else if _, err := (Source{}).parse(iotest.ErrReader(err)); !errors.Is(err, errTooLong) {
		t.Error(err)
	}

	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, four)
	w.Close()
	for cut, want := range map[int]string{0: "<nil>", 4: "it is cut short"} {
		text, _ := unpack(io.NopCloser(bytes.NewReader(packed.Bytes()[:packed.Len()-cut])), "list.gz")
		if set, err := (Source{}).parse(text); fmt.Sprint(err) != want || err == nil && set.Size != 4 {
			t.Errorf("less %d bytes: %v", cut, err)
		}
	}
}

// follower stands in for the transfers of a zone.
type follower struct {
	*rig
	*transferFeed
}

func (r *rig) reopen() follower {
	f, _ := Open(Source{Zone: "rpz.test.", Primaries: []netip.AddrPort{netip.MustParseAddrPort("192.0.2.1:53")}}, r.host())
	return follower{r, openTransfer(f)}
}

func (f follower) transfer(kind transfer.Kind, serial uint32, changes ...string) error {
	f.Begin(kind)
	for _, change := range changes {
		rr, _ := dns.NewRR(change[1:] + ".rpz.test. 60 CNAME .")
		if err := map[byte]func(dns.RR) error{'+': f.Add, '-': f.Delete}[change[0]](rr); err != nil {
			f.Fatal(err)
		}
	}
	err := f.Commit(&dns.SOA{Hdr: dns.RR_Header{Name: "rpz.test.", Rrtype: dns.TypeSOA, Class: dns.ClassINET}, Ns: ".", Mbox: ".", Serial: serial})
	if err != nil {
		f.Abort()
	}
	return err
}

func (f follower) String() (names string) {
	for _, name := range "abcde" {
		if _, ok := f.Set().MatchName(rules.Name, string(name)); ok {
			names += string(name)
		}
	}
	if f.soa != nil {
		names += fmt.Sprint(f.soa.Serial)
	}
	return names
}

func TestAJournalCutAnywhereGivesAWholeVersion(t *testing.T) {
	r := &rig{T: t, dir: t.TempDir()}
	f := r.reopen()
	err := errors.Join(f.transfer(transfer.Full, 1, "+a", "+b", "+c"), f.transfer(transfer.Difference, 2, "-a", "+d"), f.transfer(transfer.Difference, 3, "+a", "-d", "+e"))
	if short := f.transfer(transfer.Difference, 4, "-a", "-b", "-c"); err != nil || short == nil || f.String() != "abce3" {
		t.Fatal(f, err, short)
	}
	whole, _ := os.ReadFile(f.copy.path)
	var seen []string
	for end := range len(whole) + 1 {
		if err := os.WriteFile(f.copy.path, whole[:end], 0o600); err != nil {
			t.Fatal(err)
		}
		if version := r.reopen().String(); len(seen) == 0 || seen[len(seen)-1] != version {
			seen = append(seen, version)
		}
	}
	if got := strings.Join(seen, " "); got != " abc1 bcd2 abce3" {
		t.Errorf("the versions are %q", got)
	}

	f = r.reopen()
	if err := f.journal.merge(4); err != nil || f.journal.size >= int64(len(whole)) || r.reopen().String() != "abce3" {
		t.Errorf("merged, it gives %v: %v", r.reopen(), err)
	}
	if err := f.transfer(transfer.Difference, 4, "-b"); err != nil || r.reopen().String() != "ace4" {
		t.Errorf("after the merge, %v: %v", r.reopen(), err)
	}
}

func TestCopiesOfFormatVersion1Open(t *testing.T) {
	r := &rig{T: t, dir: t.TempDir()}
	const entry = "+\x00\x17\x01a\x03rpz\x04test\x00\x00\x05\x00\x01\x00\x00\x00\x3c\x00\x01\x00"
	const soa = "=\x00\x2a\x03rpz\x04test\x00\x00\x06\x00\x01\x00\x00\x00\x00\x00\x16\x00\x00\x00\x00\x00\x07"
	const head = "activedns policy copy, version 1, entries          1\n"
	if err := os.Mkdir(r.host().Dir, 0o700); err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{"3819112f7ea878fa": entry + soa + strings.Repeat("\x00", 16), "6985ad2a0324f8c1": "a.example\n"} {
		if err := os.WriteFile(filepath.Join(r.host().Dir, name+".copy"), []byte(head+text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	list, _ := Open(Source{URL: "https://lists.example/ads"}, r.host())
	if zone := r.reopen(); zone.String() != "a7" || list.Set().Size != 1 {
		t.Errorf("%s gives %v, and %s %d entries", zone.copy.path, zone, list.copy.path, list.Set().Size)
	}
}
