//go:build linux

package dashboard

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/test/fleet/campus"
)

// browse opens the dashboard of a server on the campus.
func browse(t *testing.T, c *campus.Campus, s *campus.Server) *browser {
	web := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite:      func(r *httputil.ProxyRequest) { r.SetURL(&url.URL{Scheme: "http", Host: s.Host + ":8053"}) },
		Transport:    &http.Transport{DialContext: c.Net.Dial, DisableKeepAlives: true},
		ErrorHandler: func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) },
	})
	t.Cleanup(web.Close)
	token, err := os.ReadFile(filepath.Join(s.Data, "admin.token"))
	if err != nil {
		t.Fatal(err)
	}
	return signedIn(t, web.URL, strings.TrimSpace(string(token)), "#/")
}

func TestAFleetInTrouble(t *testing.T) {
	testenv.Need(t, "chromium")
	if !testenv.Sealed(t) {
		return
	}
	c := campus.New(t, testenv.Program(t), 2, 3)
	redis := c.Redis(campus.Access{}).Start()
	leader := c.Server(c.Seed, redis.Store(), "cycle 5s", "top 100%").Start()
	c.AwaitSteering(leader)
	s := c.Server()
	s.Sites = [][]string{{redis.Store(), "role serve", "mode shadow"}, {"for guests"}}
	s.Next = "clients 127.0.0.0/8\nclients 127.9.0.0/16 {\ngroup guests\n}\nquerylog " + c.Write("queries.jsonl", "") + "\n" + c.Recurse()
	site := c.Sites[0]
	s.Start().Load(20, site)
	b := browse(t, c, s)

	b.see("#alerts", "Shadow mode at default")
	b.see("dd", "serve, following")
	b.see("dd", leader.Status().Measurer)
	b.see("td", "guests")
	b.picture("sites")
	b.visit("#/name?name=" + site.Name)
	b.see("td b", "Would be")
	b.see("main", "What each site is told")
	b.picture("name-sites")
	b.visit("#/report")
	b.see("main .banner", "would have been steered")
	b.set("#site", "guests")
	b.visit("#/names?site=guests")
	b.see("h2", "found at guests")
	b.click("nav a")
	b.see("h1", "Overview at guests")

	b.visit("#/")
	dying := c.Resolvers()[2].Addr.Addr()
	b.await("document.querySelector('h1')?.innerText === 'Overview at default' && !document.querySelector('main .banner')")
	c.Kill(dying)
	b.see("main .banner", dying.String())

	b.helpDesk(c, s)

	redis.Kill()
	b.see("#alerts .bad", "store")
	b.see("#state", "Needs attention")

	for _, signal := range []os.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		b.await("!document.querySelector('#contact').innerText")
		s.Signal(signal)
		b.see("#contact", "ago")
		b.see("#state", "No contact")
		if signal == syscall.SIGSTOP {
			s.Signal(syscall.SIGCONT)
		}
	}
}

// helpDesk follows a failure from the list to its ticket and its line in the log.
func (b *browser) helpDesk(c *campus.Campus, s *campus.Server) {
	const client = "127.0.0.7"
	broken := c.AddSite("www.sim-broken.com").Name
	for _, host := range c.DNSHosts() {
		c.Kill(host)
	}
	s.AskFrom(client, broken)
	for _, host := range c.DNSHosts() {
		c.Revive(host)
	}
	b.visit("#/failures?name=https://" + broken + "/login")
	b.click("td a")
	b.see("td", "for "+broken+" failed")
	b.picture("ticket-failed")
	b.click(".title a[href*=queries]")
	b.see("td", client)
	b.see("td .badge.bad", "failed")

	b.visit("#/failures")
	b.give("[data-command=insecure]")
	b.see("td", "Not validated")
	b.give("[data-command=secure]")
	b.await("!document.querySelector('[data-command=secure]')")
}
