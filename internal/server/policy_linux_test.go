package server

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet"
)

// tells asks often enough for the lane to answer, and returns the rcode or the first address.
func (c *campus) tells(client, name string) (got string) {
	c.Helper()
	conn := c.dialFrom(client, c.port)
	for range 3 {
		var reply dns.Msg
		if err := reply.Unpack(exchange(c, conn, packed(name, dns.TypeA))); err != nil {
			c.Fatal(err)
		}
		got = dns.RcodeToString[reply.Rcode]
		for i := len(reply.Answer) - 1; i >= 0 && reply.Answer[i].Header().Rrtype == dns.TypeA; i-- {
			got = dns.Field(reply.Answer[i], 1)
		}
	}
	return got
}

func TestPoliciesHoldForEachGroupOnTheLaneAndAreReported(t *testing.T) {
	c := newCampus(t, "www.shop.com", "www.games.com", "www.ads.com", "cloaked.shop.com")
	c.world.Publish(simnet.Site{Name: "cloaked.shop.com", Target: "track.ads.com", Addrs: []netip.Addr{c.far}})
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "||ads.com^\nads.com##.banner\n") }))
	defer web.Close()
	write(t, c.dir+"/games", "games.com\n")
	c.start(c.configure("", `
		clients 127.0.0.1
		clients 127.0.1.0/24 {
			group guests
		}
		querylog DIR/log {
			only blocked
		}
		policy ads {
			list `+web.URL+`
		}
		policy games {
			for guests
			list DIR/games
			action redirect 192.0.2.80
		}
		policy local {
			record "printer.lab.com. A 192.0.2.5"
		}`, ""))
	const staff, guest = "127.0.0.1", "127.0.1.1"
	hits := laneAnswers(t)
	for _, ask := range [][3]string{
		{staff, "www.games.com", c.near.String()}, {guest, "www.games.com", "192.0.2.80"}, {guest, "www.shop.com", c.near.String()},
		{staff, "www.ads.com", "NXDOMAIN"}, {guest, "cloaked.shop.com", "NXDOMAIN"}, {guest, "printer.lab.com", "192.0.2.5"},
	} {
		if got := c.tells(ask[0], ask[1]); got != ask[2] {
			t.Errorf("%s gets %s for %s, want %s", ask[0], got, ask[1], ask[2])
		}
	}
	if hits := laneAnswers(t) - hits; hits < 10 {
		t.Errorf("the lane gave %v answers", hits)
	}
	if lines := c.logLines("log", 9); lines["127.0.1.1 guests udp www.games.com NOERROR [192.0.2.80] blocked games"] != 3 {
		t.Errorf("the log holds %v", lines)
	}

	status := c.status()
	if ads := status.Policies[0]; ads.Name != "ads" || ads.Entries != 1 || ads.Unused != 1 || ads.Hits != 6 || sum(t, "coredns_policy_hits_total") != 12 {
		t.Errorf("status has %+v", status.Policies)
	}
	if names := status.Names; names.Steered != 2 || names.LeftAlone+names.Pending+names.Unchanged > 0 {
		t.Errorf("a blocked name has been measured: %+v", names)
	}
	for ask, want := range map[[2]string]string{
		{"cloaked.shop.com", ""}: " ads ads.com track.ads.com", {"www.games.com", guest}: "guests games games.com www.games.com",
		{"www.games.com", staff}: "default ", {"www.games.com", ""}: " ", {"www.ads.com", "127.9.9.9"}: " ",
	} {
		e, err := c.admin.ExplainFor(t.Context(), ask[0], ask[1])
		got := e.Group + " " + e.Policy
		for _, match := range e.Matches {
			got += " " + match.Entry + " " + match.Name
		}
		if err != nil || got != want || e.Refused != (ask[1] == "127.9.9.9") {
			t.Errorf("%v is explained as %q, want %q: %v", ask, got, want, err)
		}
	}

	write(t, c.dir+"/games", "www.shop.com\n")
	c.eventually("the new list", func() bool { return c.tells(guest, "www.shop.com") == "192.0.2.80" })
	web.Close()
	source := c.server.source
	c.stop()
	write(t, c.dir+"/games", "<html>")
	c.start(source)
	if c.tells(guest, "www.shop.com") != "192.0.2.80" || c.tells(guest, "www.ads.com") != "NXDOMAIN" {
		t.Error("a restart has opened a filter")
	}
	if status := c.status(); !strings.Contains(status.Policies[1].Error, "web page") || len(status.Problems) != 1 {
		t.Errorf("status has %+v and %q", status.Policies, status.Problems)
	}
}

func TestAReloadWithAListThatIsMissingChangesNothing(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	c.start(c.configure("", "policy shops {\nname shop.com\n}", ""))
	source := c.configure("", "policy ads {\nlist DIR/none\n}", "")
	_, reviewed := Review(source)
	for _, err := range []error{reviewed, c.server.Reload()} {
		if err == nil || !strings.Contains(err.Error(), "Corefile:16: policy ads: list "+c.dir+"/none: no such file") {
			t.Errorf("it says %v", err)
		}
	}
	c.expect("www.shop.com", "NXDOMAIN")
	if policies := c.status().Policies; len(policies) != 1 || policies[0].Name != "shops" {
		t.Errorf("status has %+v", policies)
	}
}
