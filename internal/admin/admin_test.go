package admin

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/activedns/activedns/table"
)

// stopped answers whatever gets past the guards with 503.
type stopped struct{ Backend }

func (stopped) Sites() []*Site { return nil }

func TestAccess(t *testing.T) {
	const here, afar, passed = "127.0.0.1", "192.0.2.9", http.StatusServiceUnavailable
	for _, c := range []struct {
		listener, from, request, header string
		token                           bool
		want                            int
	}{
		{here, here, "GET /", "", false, 200},
		{here, here, "GET /assets/app.js", "", false, 200},
		{here, here, "GET /api/gain", "", false, passed},
		{here, here, "GET /", "Host: other.example", false, 403},
		{here, here, "GET /api/status", "Host: other.example", true, 403},
		{here, here, "GET /api/status", "X-Forwarded-For: 192.0.2.9", false, 401},
		{here, here, "POST /api/pause", "", false, 401},
		{here, here, "POST /api/resume", "", false, 401},
		{here, here, "POST /api/restore", "", false, 401},
		{here, here, "POST /api/remeasure", "", false, 401},
		{here, here, "POST /api/evict", "Authorization: Bearer wrong", false, 401},
		{here, here, "POST /api/evict", "", true, passed},
		{here, here, "POST /api/pause", "Origin: http://other.example", true, 403},
		{here, here, "POST /api/pause", "Sec-Fetch-Site: same-site", true, 403},
		{here, here, "GET /api/pause", "", true, 405},
		{"::", afar, "GET /", "", false, 401},
		{"::", afar, "GET /api/evictions.csv", "", false, 401},
		{"::", afar, "GET /api/names/a.example/history", "", false, 401},
		{"::", afar, "GET /api/names", "Host: dns.example", true, passed},
		{"::", here, "GET /api/names", "Host: other.example", false, 403},
	} {
		access := newAccess(Config{StateDir: t.TempDir()}, &net.TCPAddr{IP: net.ParseIP(c.listener)})
		method, path, _ := strings.Cut(c.request, " ")
		r, w := httptest.NewRequest(method, "http://127.0.0.1:8053"+path, nil), httptest.NewRecorder()
		r.RemoteAddr = c.from + ":4000"
		if key, value, ok := strings.Cut(c.header, ": "); key == "Host" {
			r.Host = value
		} else if ok {
			r.Header.Set(key, value)
		}
		if c.token {
			r.Header.Set("Authorization", "Bearer "+access.token.secret)
		}
		routes(stopped{}, access).ServeHTTP(w, r)
		if w.Code != c.want {
			t.Errorf("%+v gets %d", c, w.Code)
		}
	}
}

func TestCellsStayText(t *testing.T) {
	for text, want := range map[string]string{
		"a-b.example": "a-b.example", "=1+1": "'=1+1", "b; @a": "b;' @a", "-a.example": "'-a.example", "a;+1": "a;'+1", "\t=1\x1b": "\ufffd=1\ufffd",
	} {
		if row := (Evictions{Evictions: []Eviction{{Name: text, Detail: text}}}).rows(false)[1]; row[1] != want || row[4] != want {
			t.Errorf("%q becomes %q", text, row)
		}
	}
}

func TestFilterAndSummary(t *testing.T) {
	now := time.Date(2026, 3, 2, 12, 0, 0, 0, time.UTC)
	flaps, shared := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")
	var history []table.Eviction
	for i, name := range []string{"a.example", "b.example", "c.example"} {
		at := now.Add(time.Duration(i-3) * 10 * time.Hour)
		history = append(history, table.Eviction{Time: at, Name: "www.test", Addr: flaps, Reason: table.Unreachable},
			table.Eviction{Time: at, Name: name, Addr: shared, Reason: table.Expired})
	}
	matching := func(f filter) (matches []evicted) {
		for i := range history {
			if f.matches(&history[i]) {
				matches = append(matches, evicted{Eviction: &history[i]})
			}
		}
		return matches
	}
	const refused = -1
	for text, want := range map[string]int{
		"": 6, "name=B.EXAMPLE.": 1, "address=192.0.2.1": 3, "network=2001:db8::/32&since=1d": 2, "reason=expired&until=2026-03-01 07:00": 1,
		"since=17:00": 2, "since=9000d": 6, "since=2030-01-01": 0, "until=1999-01-01": 0,
		"reason=dead": refused, "network=192.0.2/24": refused, "since=soon": refused, "since=1h&until=2h": refused, "host=a": refused,
	} {
		query, _ := url.ParseQuery(text)
		got := refused
		if f, err := readFilter(query, now); err == nil {
			got = 0
			for _, bucket := range summarize(matching(f), f, now).Buckets {
				got += bucket.Counts[table.Unreachable] + bucket.Counts[table.Expired]
			}
		}
		if got != want {
			t.Errorf("%q finds %d, want %d", text, got, want)
		}
	}
	if got := flapping(matching(filter{})); len(got) != 1 || got[0].Addr != flaps || got[0].Times != 3 {
		t.Errorf("these flap: %+v", got)
	}
}

func TestBadOrders(t *testing.T) {
	for command, requests := range map[Command][]OrderRequest{
		Pause: {{}, {Name: "."}, {Name: " "}, {Name: "*.example.com"}, {Name: "“a.example”"}, {Name: "192.0.2.1"}, {Name: "a.example", All: true}, {All: true, Subtree: true}},
		Evict: {
			{All: true}, {All: true, Address: "192.0.2.0/33"}, {All: true, Address: "192.0.2.1", For: "0s"},
			{All: true, Address: "0.0.0.0/0"}, {All: true, Address: "192.0.2.0/2"}, {All: true, Address: "2001:db8::/12"},
		},
	} {
		for _, request := range requests {
			if _, err := command.read(request, time.Now()); err == nil {
				t.Errorf("%s takes %+v", command, request)
			}
		}
	}
}

func TestTheTokenIsWrittenOnceItCanBe(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	if err := os.WriteFile(dir, nil, 0o600); err != nil { // which fails a write as a full disk does
		t.Fatal(err)
	}
	server, err := Listen(Config{Addr: "127.0.0.1:0", StateDir: dir}, stopped{})
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	for _, c := range []struct{ remove, want string }{
		{"", "could not keep one"}, {dir, errStopping.Error()}, {filepath.Join(dir, tokenFile), errStopping.Error()},
	} {
		_ = os.Remove(c.remove)
		if _, err := (Client{Addr: server.Addr()}).Flush(t.Context(), FlushRequest{}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %q removed, a change gets %v", c.remove, err)
		}
	}
}

func TestIdleConnectionsKeepNobodyWaiting(t *testing.T) {
	server, err := Listen(Config{Addr: "127.0.0.1:0", StateDir: t.TempDir()}, stopped{})
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	var last net.Conn
	for i := range 3 * maxConnections {
		last, err = net.Dial("tcp", server.Addr())
		if err != nil {
			t.Fatal(err)
		}
		defer last.Close()
		_, _ = last.Write([]byte("GET / HTTP/1.1\r\n"[:i%2*16]))
	}
	if _, err := (Client{Addr: server.Addr()}).Status(t.Context()); !strings.Contains(fmt.Sprint(err), errStopping.Error()) {
		t.Errorf("status gets %v", err)
	}
	// Had status waited for the others to time out, this would be closed.
	_, _ = last.Write([]byte("Host: localhost\r\n\r\n"))
	if _, err := last.Read(make([]byte, 1)); err != nil {
		t.Errorf("the newest connection gets %v", err)
	}
}
