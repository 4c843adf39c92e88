package querylog

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
)

func ignore(string) {}

func observeOne(l *Log, client, name string, answers ...string) {
	reply := new(dns.Msg).SetQuestion(name, dns.TypeTXT)
	for _, text := range answers {
		rr, _ := dns.NewRR(text)
		reply.Answer = append(reply.Answer, rr)
	}
	wire, _ := reply.Pack()
	tap := l.Tap(Exchange{Question: reply.Question[0], Group: "staff", Transport: pipeline.TLS, Why: pipeline.Cached, Reply: wire})
	tap.Observer.Observe(&observe.Record{
		Began: time.Date(2026, 3, 2, 10, 0, 0, 5e6, time.FixedZone("", 3600)), Took: 1020 * time.Microsecond, Client: netip.MustParseAddrPort(client),
	})
}

func logged(l Log, client, name string, answers ...string) string {
	var out bytes.Buffer
	l.File = Start("", Stream{&out}, ignore)
	observeOne(&l, client, name, answers...)
	l.File.Close()
	return out.String()
}

func TestALine(t *testing.T) {
	got := logged(Log{Source: Source{Bits4: 32}}, "192.0.2.7:99", "WWW.example.com.", "www.example.com. CNAME b.example.", "b.example. TXT x y")
	want := `{"time":"2026-03-02T09:00:00.005Z","client":"192.0.2.7","group":"staff","transport":"tls","name":"www.example.com","type":"TXT",` +
		`"rcode":"NOERROR","answers":["b.example.","\"x\" \"y\""],"result":"cached","ms":1.020}` + "\n"
	if got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestClientsAreCutToTheirNetworks(t *testing.T) {
	for client, want := range map[string]string{
		"192.0.2.7:1": "192.0.2.0", "[::ffff:192.0.2.7]:1": "192.0.2.0", "[2001:db8:1:2::7]:1": "2001:db8:1::", "[fe80::1%eth0]:1": "fe80::",
	} {
		if line := logged(Log{Source: Source{Bits4: 24, Bits6: 48}}, client, "a."); !strings.Contains(line, `"client":"`+want+`"`) {
			t.Errorf("%s gives %s", client, line)
		}
	}
}

func TestAnyBytesOfANameStayText(t *testing.T) {
	for c := range 256 {
		wire := []byte{2, 'a', byte(c), 0}
		name, _, _ := dns.UnpackDomainName(wire, 0)
		line := logged(Log{}, "192.0.2.7:1", name, fmt.Sprintf(`a. TXT "\%03d"`, c))
		var fields Fields
		if err := json.Unmarshal([]byte(line), &fields); err != nil || fields.Name+"." != strings.ToLower(name) || len(fields.Answers) != 1 {
			t.Errorf("byte %d gives %q: %v", c, line, err)
		}
		if strings.ContainsFunc(strings.TrimSuffix(line, "\n"), func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Errorf("byte %d gives %q", c, line)
		}
	}
}

func TestRotationKeepsWholeLinesInOrder(t *testing.T) {
	d := &Disk{Path: filepath.Join(t.TempDir(), "log")}
	d.Rotation.Store(&Rotation{Size: 10, Keep: 2})
	defer d.Close()
	for _, lines := range []string{"aaaa\nbbbb\ncccc\n", "longer than a file\n", "dd\nee\n", "ffff\n"} {
		if n, err := d.Write([]byte(lines)); n != len(lines) || err != nil {
			t.Fatal(n, err)
		}
	}
	for suffix, want := range map[string]string{"": "ffff\n", ".1": "dd\nee\n", ".2": "longer than a file\n", ".3": ""} {
		if got, _ := os.ReadFile(d.Path + suffix); string(got) != want {
			t.Errorf("log%s holds %q, want %q", suffix, got, want)
		}
	}
}

// valve is a disk that is full, or a reader that has stalled.
type valve struct {
	stalled chan struct{}
	full    bool
	lines   int
}

func (v *valve) Write(lines []byte) (int, error) {
	<-v.stalled
	if v.full {
		return 0, syscall.ENOSPC
	}
	v.lines += bytes.Count(lines, []byte{'\n'})
	return len(lines), nil
}

func TestEveryLineIsWrittenOrCounted(t *testing.T) {
	for cause, full := range map[string]bool{"no space left": true, "quickly enough": false} {
		synctest.Test(t, func(t *testing.T) {
			v, before, warnings := &valve{stalled: make(chan struct{}), full: full}, Unwritten(), 0
			l := &Log{File: Start("queries", Stream{v}, func(string) { warnings++ })}
			const sent = 1000
			tap := l.Tap(Exchange{Cause: strings.Repeat("x", 3*maxWaiting/sent)})
			for range sent {
				tap.Observer.Observe(&observe.Record{Client: netip.MustParseAddrPort("192.0.2.1:1")})
				synctest.Wait()
			}
			close(v.stalled)
			time.Sleep(time.Second)
			if problem := l.File.Problem(); !strings.Contains(problem, cause) {
				t.Errorf("the problem is %q", problem)
			}
			l.File.Close()
			if lost := int(Unwritten() - before); lost == 0 || lost+v.lines != sent || full != (warnings == 1) {
				t.Errorf("%d lost, %d written, %d warnings", lost, v.lines, warnings)
			}
		})
	}
}
