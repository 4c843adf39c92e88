package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/simnet"
)

func TestFallsBackToTCP(t *testing.T) {
	for name, c := range map[string]struct {
		host   simnet.Host
		faults simnet.Fault
		want   method
	}{
		"ping":             {simnet.Host{}, 0, byPing},
		"ICMP is dropped":  {simnet.Host{DropsICMP: true}, 0, byHandshake},
		"may not ping":     {simnet.Host{}, simnet.NoPermission, byHandshake},
		"HTTP alone":       {simnet.Host{HTTPS: simnet.Closed}, simnet.NoICMP, byHandshake},
		"HTTPS is dropped": {simnet.Host{HTTPS: simnet.Filtered}, simnet.NoICMP, byHandshake},
		"no web server":    {simnet.Host{HTTPS: simnet.Closed, HTTP: simnet.Filtered}, simnet.NoPermission, byRefusal},
	} {
		r := newRig(0)
		c.host.RTT = 30 * ms
		r.site(c.host)
		r.SetFaults(c.faults)
		result := r.run(t.Context())
		if got := result.trials[0].answers[0][cold].path; got != (path{30 * ms, c.want}) || result.Resolvers[0].ServiceRTT.Avg != 30 {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestOnlyCommonNamesAreCompared(t *testing.T) {
	r := newRig(0, 1)
	r.sites(2)
	sunk, _ := r.site(simnet.Host{RTT: 900 * ms})
	sinkhole := netip.MustParseAddr("127.0.0.1")
	r.tell(sunk, sinkhole, 1)
	dead, _ := r.site(simnet.Host{Down: true})
	gone, _ := r.site(simnet.Host{})
	r.Remove(gone)
	empty, _ := r.site(simnet.Host{})
	r.Tell(empty, simnet.Answer{}, 0)

	result := r.run(t.Context())
	want := []LeftOut{
		{"address_not_allowed", "1", 1, sunk}, {"address_silent", "", 1, dead}, {"no_such_name", "", 1, gone}, {"no_address", "0", 1, empty},
	}
	if !slices.Equal(result.LeftOut, want) || result.Names.Compared != 2 || result.Names.LeftOut != 4 {
		t.Errorf("%+v, left out %+v", result.Names, result.LeftOut)
	}
	first, second := result.Resolvers[0], result.Resolvers[1]
	if first.ServiceRTT.Avg != 10.5 || second.ServiceRTT.Avg != 10.5 || first.Broken != 0 || second.Broken != 1 {
		t.Errorf("%+v\n%+v", first, second)
	}
	if probes := r.Probed()[sinkhole]; probes != (simnet.Probes{}) {
		t.Errorf("the sinkhole got %+v", probes)
	}
}

func TestVerdicts(t *testing.T) {
	notFound := simnet.Page{Status: 404, Server: "a"}
	for name, c := range map[string]struct {
		site, third simnet.Page
		want        [2]verdict // of the two that agree, and of the third
	}{
		"same":           {simnet.Page{Server: "a"}, simnet.Page{Server: "b"}, [2]verdict{serves, serves}},
		"wrong name":     {simnet.Page{}, simnet.Page{Cert: simnet.WrongName}, [2]verdict{serves, broken}},
		"mute":           {simnet.Page{}, simnet.Page{Mute: true}, [2]verdict{serves, broken}},
		"error":          {simnet.Page{}, notFound, [2]verdict{serves, broken}},
		"most are wrong": {notFound, simnet.Page{}, [2]verdict{broken, serves}},
		"another error":  {notFound, simnet.Page{Status: 404, Server: "b"}, [2]verdict{serves, odd}},
		"redirect":       {simnet.Page{}, simnet.Page{Status: 302, Redirect: "parked.example"}, [2]verdict{serves, odd}},
		"no certificate": {simnet.Page{Cert: simnet.Untrusted}, simnet.Page{Mute: true}, [2]verdict{unchecked, unchecked}},
	} {
		r := newRig(0, 1, 2)
		site, addr := r.site(simnet.Host{RTT: ms})
		r.Pose(addr, site, c.site)
		r.tell(site, r.AddHost(simnet.Host{RTT: ms, Other: &c.third}), 2)
		answers := r.run(t.Context()).trials[0].answers
		if got := [2]verdict{answers[0][cold].verdict, answers[2][warm].verdict}; got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestAFailedResolverStopsNoOther(t *testing.T) {
	r := newRig(0, 1, 2, 5, 6)
	r.sites(60)
	dead, dying, refusing := r.cfg.Resolvers[0].Addr, r.cfg.Resolvers[2].Addr, r.cfg.Resolvers[3].Addr
	r.cfg.Resolvers[4].Server = dnsclient.Server{Transport: dnsclient.TLS, Name: "lost.example"}
	sent := map[netip.AddrPort]int{}
	r.cfg.DNS = exchanger(func(ctx context.Context, to dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
		sent[to.Addr]++
		switch {
		case to.Addr == dead, to.Addr == dying && sent[dying] > 10:
			return nil, context.DeadlineExceeded
		case to.Addr == refusing:
			return new(dns.Msg).SetRcode(query, dns.RcodeRefused), nil
		}
		return r.Exchange(ctx, to, query)
	})
	result := r.run(t.Context())
	if len(result.Resolvers) != 1 || result.Names.Compared != 60 || len(result.Failed) != 4 || sent[dead] != maxUnheard {
		t.Fatalf("the dead one was asked %d times: %+v", sent[dead], result)
	}
	for i, want := range []string{"60 of 60 names: timed out", "55 of 60", "REFUSED", "has no address"} {
		if !strings.Contains(result.Failed[i].Error, want) {
			t.Errorf("%s: want %q", result.Failed[i], want)
		}
	}
}

func TestItIsPacedAndFair(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := rigIn(simnet.New(simnet.Options{Sleep: clock.System{}.Sleep, MissDelay: true}), clock.System{}, 0)
		// Two labels for one cache: whoever asks first pays for the miss.
		r.cfg.Resolvers = append(r.cfg.Resolvers, dnsclient.Labelled{Label: "same", Server: r.Resolvers()[0]},
			dnsclient.Labelled{Label: "other", Server: r.Resolvers()[1]})
		r.cfg.Simulated = false
		shared := r.AddHost(simnet.Host{RTT: 20 * ms})
		for _, name := range simnet.SampleNames(400) {
			r.Publish(simnet.Site{Name: name, Addrs: []netip.Addr{shared}})
		}
		result := r.run(t.Context())
		first, same := result.Resolvers[0], result.Resolvers[1]
		if gap := same.QueryTime.DiffCI; gap[0] > 0 || gap[1] < 0 || first.QueryTime.Avg < first.Warm.QueryTime.Avg+1 {
			t.Errorf("one cache under two labels: %+v and %+v", first.QueryTime, same.QueryTime)
		}
		if traffic := r.Traffic(1); traffic.Queries != 800 || traffic.Peak > DefaultRate+1 {
			t.Errorf("a resolver got %+v", traffic)
		}
		if got := r.Probed()[shared].Pings; got != probe.Samples || result.Addresses.Ping != 1 {
			t.Errorf("the one address got %d pings", got)
		}
	})
}

func TestAnInterruptionKeepsWholeNames(t *testing.T) {
	r := newRig(0, 1)
	r.sites(10)
	ctx, cancel := context.WithCancel(t.Context())
	sent := 0
	r.cfg.DNS = exchanger(func(ctx context.Context, to dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
		sent++
		if sent == 3*4+2 {
			cancel()
		}
		return r.Exchange(ctx, to, query)
	})
	result := r.run(ctx)
	if n := result.Names; n.Given != 10 || n.Asked != 3 || n.Compared != 3 || result.Resolvers[1].ServiceRTT.Avg != 11 {
		t.Errorf("%+v", result)
	}
	if text, err := json.Marshal(r.run(ctx)); err != nil || bytes.Contains(text, []byte("null")) {
		t.Errorf("with no name done: %s (%v)", text, err)
	}
}

func TestTruncationAndIPv6(t *testing.T) {
	r := newRig(0)
	r.site(simnet.Host{RTT: 7 * ms, Family: simnet.IPv6})
	r.cfg.IPv6 = true
	r.cfg.DNS = exchanger(func(ctx context.Context, to dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
		reply, err := r.Exchange(ctx, to, query)
		if to.Transport == dnsclient.UDP {
			reply.Answer, reply.Truncated = nil, true
		}
		return reply, err
	})
	got := r.run(t.Context()).Resolvers[0].Warm
	// One trip over UDP, and two over TCP.
	if want := float64(3 * r.RTT(r.cfg.Resolvers[0].Addr.Addr()) / ms); got.ServiceRTT.Avg != 7 || got.QueryTime.Avg != want {
		t.Errorf("%+v, want a query time of %v", got, want)
	}
}

func TestFirstAddr(t *testing.T) {
	for records, want := range map[string]string{
		"a. A 192.0.2.9|a. A 192.0.2.1":                           "192.0.2.9",
		"x. A 192.0.2.7|C. A 192.0.2.3|b. CNAME c.|A. CNAME B.":   "192.0.2.3",
		"a. CNAME b.|b. CNAME a.":                                 "invalid IP",
		"a. AAAA 2001:db8::1|other. A 192.0.2.1|a. TXT 192.0.2.1": "invalid IP",
	} {
		reply := new(dns.Msg)
		for text := range strings.SplitSeq(records, "|") {
			rr, err := dns.NewRR(text)
			if err != nil {
				t.Fatal(err)
			}
			reply.Answer = append(reply.Answer, rr)
		}
		if got := firstAddr(reply, "a.", dns.TypeA).String(); got != want {
			t.Errorf("%s: got %s, want %s", records, got, want)
		}
	}
}

func TestOutput(t *testing.T) {
	r := newRig(0, 1)
	r.cfg.Resolvers[1].Label = "=<b>"
	gains, _ := r.site(simnet.Host{RTT: 50 * ms})
	r.tell(gains, r.AddHost(simnet.Host{RTT: 5 * ms}), 1)
	loses, _ := r.site(simnet.Host{RTT: 20 * ms})
	r.tell(loses, r.AddHost(simnet.Host{RTT: 23 * ms, Serves: []string{loses}}), 1)
	r.sites(1)
	result := r.run(t.Context())

	var moved [][]string
	for _, section := range result.Report().Sections {
		if section.Detail {
			moved = append(moved, section.Table.Rows...)
		}
	}
	if want := [][]string{
		{gains, "198.19.128.1", "198.19.129.1 (broken)", "50.0", "5.0", "-45.0"}, {loses, "198.19.130.1", "198.19.131.1", "20.0", "23.0", "+3.0"},
	}; !reflect.DeepEqual(moved, want) || result.Resolvers[1].ServiceRTT.Diff != -14 {
		t.Errorf("the names that moved: %q", moved)
	}
	var page, rows bytes.Buffer
	if err := result.Report().WriteHTML(&page); err != nil || strings.Count(page.String(), "<img") != 6 || strings.Contains(page.String(), "<b>") {
		t.Errorf("the page lacks a plot, or a label acts in it (%v)", err)
	}
	want := gains + ",'=<b>,warm,true,198.19.129.1,30.000,5.000,35.000,ping,broken,\n"
	if err := result.WriteCSV(&rows); err != nil || !strings.Contains(rows.String(), want) || strings.Count(rows.String(), "\n") != 1+3*2*2 {
		t.Errorf("the CSV is:\n%s(%v)", &rows, err)
	}
}
