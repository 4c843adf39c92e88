package dashboard

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	cdp "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/table"
)

// demo is the running program.
type demo struct {
	program, origin, token string
	name                   string // one that is steered
}

func startDemo(t *testing.T) demo {
	d := demo{program: testenv.Program(t)}
	t.Setenv("TMPDIR", t.TempDir())
	cmd := testenv.Command(d.program, "demo")
	out, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	testenv.Start(t, cmd)
	said, wanted := "", regexp.MustCompile(`(?s)activedns explain (\S+).*dashboard is at (http://[^/]+).*token in (.+)\n`)
	for lines := bufio.NewScanner(out); lines.Scan(); {
		said += lines.Text() + "\n"
		if found := wanted.FindStringSubmatch(said); found != nil {
			token, err := os.ReadFile(found[3])
			if err != nil {
				t.Fatal(err)
			}
			d.name, d.origin, d.token = found[1], found[2], strings.TrimSpace(string(token))
			return d
		}
	}
	t.Fatalf("the demo ended:\n%s", said)
	return d
}

func (d demo) expect(t *testing.T, pattern string, args ...string) string {
	t.Helper()
	out, _ := testenv.Command(d.program, args...).CombinedOutput()
	if !regexp.MustCompile(pattern).Match(out) {
		t.Fatalf("%q does not print %q:\n%s", args, pattern, out)
	}
	return string(out)
}

func TestDashboard(t *testing.T) {
	testenv.Need(t, "chromium")
	if !testenv.Sealed(t) {
		return
	}
	d := startDemo(t)
	t.Run("commands", d.commands)
	t.Run("buttons", d.buttons)
	t.Run("from another host", d.remote)
	t.Run("strangers' text", d.hostile)
	t.Run("evictions", d.evictions)
	t.Run("times", d.times)
	t.Run("overview", d.overview)
	t.Run("pages", d.pages)
}

func (d demo) commands(t *testing.T) {
	d.expect(t, `write it as`, "pause")
	d.expect(t, `not an IP address`, "evict", d.name)
	d.expect(t, `up to 30 days`, "evict", "192.0.2.1", "--for", "31d")
	d.expect(t, `is paused`, "pause", "https://"+strings.ToUpper(d.name)+"/page")
	d.expect(t, `resolved normally: the operator has paused`, "explain", d.name)
	d.expect(t, `^`+d.name+`\n:4`, "__complete", "resume", "")
	d.expect(t, `is resumed`, "resume", d.name)

	var explained admin.Explanation
	if err := json.Unmarshal([]byte(d.expect(t, `"steered": true`, "explain", d.name, "--json")), &explained); err != nil {
		t.Fatal(err)
	}
	d.expect(t, explained.Records[0].Answer[0].String(), "__complete", "evict", d.name, "")
	d.expect(t, `(?m)^`+d.name+`$`, "__complete", "explain", d.name[:len(d.name)-1])
	d.expect(t, `FROM +TYPE`, "history", d.name)
	d.expect(t, `No answer .* on record`, "history", d.name, "--at", "2d")
	d.expect(t, `^time,name.*\n.*,`+d.name+`,.*,unreachable,`, "evictions", "--csv", "--name", d.name, "--reason", "unreachable", "--since", "1h")
	d.expect(t, `no evictions`, "evictions", "--until", "1h")
	d.expect(t, `will be measured again`, "remeasure", d.name)
}

func (d demo) buttons(t *testing.T) {
	b := newBrowser(t, d.origin)
	run(b, chromedp.Navigate(d.origin+"/#/names"))
	b.write("[name=q]", d.name)
	b.await("location.hash.includes(%q)", d.name)
	b.click(fmt.Sprintf("td a[href$=%q]", "="+d.name))
	b.see("main", "proven by TLS")
	b.see("main", "a nearer address serves it")

	b.give("[data-command=pause]")
	b.write("#token", "wrong\r")
	b.await("!document.querySelector('#refused').hidden")
	b.write("#token", d.token+"\r")
	b.see("main", "The operator has paused steering")
	d.expect(t, d.name+` is paused`, "status")
	b.give("[data-command=resume]")
	b.await("!document.querySelector('[data-command=resume]')")
	b.give("[data-command=evict]")
	b.see("td .key.operator", "Operator")
	b.give("[data-command=restore]")
	b.await("!document.querySelector('[data-command=restore]')")

	b.visit("#/evictions?reason=operator")
	b.see("main", "1 found")
	dir := t.TempDir()
	call(b, cdp.SetDownloadBehavior, cdp.SetDownloadBehaviorParams{Behavior: cdp.SetDownloadBehaviorBehaviorAllow, DownloadPath: dir})
	b.click("#export")
	var saved []byte
	for deadline := time.Now().Add(patience); len(saved) == 0 && time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		saved, _ = os.ReadFile(filepath.Join(dir, "evictions.csv"))
	}
	if strings.Count(string(saved), "\n") != 2 || !strings.Contains(string(saved), ",operator,") {
		t.Errorf("the export is %q", saved)
	}
	b.write("[name=address]", "2001:db8:ffff::/48")
	b.see("main", "No eviction matches")
	b.write("[name=address]", "x")
	b.see("#error", "is not an address")
	b.await("!document.querySelector('.figure')")
}

// proxy passes requests on to the demo, but for those that own serves.
func (d demo) proxy(t *testing.T, own *http.ServeMux, rewrite func(*httputil.ProxyRequest)) string {
	target, _ := url.Parse(d.origin)
	own.Handle("/", &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target); rewrite(r) }})
	server := httptest.NewServer(own)
	t.Cleanup(server.Close)
	return server.URL
}

func (d demo) remote(t *testing.T) {
	origin := d.proxy(t, http.NewServeMux(), (*httputil.ProxyRequest).SetXForwarded)
	b := newBrowser(t, origin)
	run(b, chromedp.Navigate(origin))
	b.await("document.querySelector('#signin').open && !document.querySelector('.figure')")
	b.picture("token")
	b.write("#token", d.token+"\r")
	b.see("main", "Queries steered")
}

func (d demo) hostile(t *testing.T) {
	const text = `<img src=x onerror=alert(1)>`
	own := http.NewServeMux()
	own.HandleFunc("/api/evictions", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(admin.Evictions{Total: 1, Summary: &admin.EvictionSummary{Buckets: []admin.Bucket{{Counts: map[table.Reason]int{}}}, Flapping: []admin.Flapping{}}, Evictions: []admin.Eviction{
			{Name: text, Detail: text + strings.Repeat("x", 300), Reason: text, ReplacedBy: []netip.Addr{}},
		}})
	})
	origin := d.proxy(t, own, func(*httputil.ProxyRequest) {})
	b := newBrowser(t, origin)
	b.look(360, 700, "light")
	run(b, chromedp.Navigate(origin+"/#/evictions"))
	b.see("td a", text)
	b.await("!document.querySelector('main img') && document.documentElement.scrollWidth <= innerWidth")
}

func (d demo) pages(t *testing.T) {
	b := newBrowser(t, d.origin)
	run(b, chromedp.Navigate(d.origin))
	b.await("window.first = document.querySelector('.tiles')?.innerText")
	b.await("document.querySelector('.tiles').innerText !== window.first")
	if os.Getenv("SCREENSHOTS") != "" {
		time.Sleep(45 * time.Second) // for the charts to fill
	}
	for _, look := range []struct {
		name, scheme, background string
		width, height            int64
	}{
		{"light", "light", "rgb(244, 246, 248)", 1280, 1040}, {"dark", "dark", "rgb(14, 19, 24)", 1280, 1040}, {"phone", "light", "rgb(244, 246, 248)", 375, 1400},
	} {
		b.look(look.width, look.height, look.scheme)
		for _, page := range []struct{ name, hash, shows string }{
			{"ticket", "#/ticket?name=" + d.name, "td .badge"}, {"failures", "#/failures", "h2"}, {"queries", "#/queries", "td a"}, {"report", "#/report", "rect.good"},
			{"evictions", "#/evictions", "rect.unreachable"}, {"names", "#/names", "td .badge.good"},
			{"name", "#/name?name=" + d.name, "td .meter"}, {"resolvers", "#/resolvers", "td .meter .good"}, {"overview", "#/", ".curve.good"},
		} {
			b.visit(page.hash)
			b.await("document.title.toLowerCase().startsWith(%q) && document.querySelector(%q)", page.name, page.shows)
			b.await("!document.querySelector('#error').innerText && !/NaN|undefined|\\[object/.test(document.querySelector('main').innerHTML)")
			b.await("document.documentElement.scrollWidth <= innerWidth && getComputedStyle(document.body).backgroundColor === %q", look.background)
			b.picture(page.name + "-" + look.name)
		}
	}
	b.click("#theme")
	b.await("getComputedStyle(document.body).backgroundColor === 'rgb(14, 19, 24)'")
}
