package server

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/listen"
	"github.com/activedns/activedns/internal/listen/listentest"
	"github.com/activedns/activedns/internal/testenv"
)

// everyWay is a campus whose block has a listener of each kind, and forwards fwd.net.
type everyWay struct {
	*campus
	ports  map[string]int
	leaked atomic.Bool // an option of one hop has reached the forwarder
	source Source
}

func (w *everyWay) ServeDNS(conn dns.ResponseWriter, query *dns.Msg) {
	reply := new(dns.Msg).SetReply(query)
	for i := range 100 {
		rr, _ := dns.NewRR(fmt.Sprintf("%s A 192.0.2.%d", query.Question[0].Name, i))
		reply.Answer = append(reply.Answer, rr)
	}
	room := dns.MinMsgSize
	if opt := query.IsEdns0(); opt != nil {
		room = int(opt.UDPSize())
		w.leaked.CompareAndSwap(false, len(opt.Option) > 0)
		reply.SetEdns0(4096, false).IsEdns0().Option = []dns.EDNS0{cookie(strings.Repeat("ee", 24))}
	}
	if _, udp := conn.RemoteAddr().(*net.UDPAddr); udp {
		reply.Truncate(room)
	}
	reply.Compress = true
	_ = conn.WriteMsg(reply)
}

func newEveryWay(t *testing.T, options, directives string) *everyWay {
	w := &everyWay{campus: newCampus(t, "www.shop.com")}
	secure, web, upstream := testenv.FreePort(t), testenv.FreePort(t), fmt.Sprint("127.0.0.1:", testenv.FreePort(t))
	w.ports = map[string]int{"udp": w.port, "tcp": w.port, "tls": secure, "quic": secure, "http1": web, "http2": web, "http3": web}
	for _, network := range []string{"udp", "tcp"} {
		started := make(chan struct{})
		forwarder := &dns.Server{Addr: upstream, Net: network, Handler: w, NotifyStartedFunc: func() { close(started) }}
		go forwarder.ListenAndServe() //nolint:errcheck // it ends by Shutdown
		<-started
		t.Cleanup(func() { _ = forwarder.Shutdown() })
	}
	write(t, w.dir+"/tls.pem", string(listentest.PEM()))
	w.source = w.configure(options, "tls DIR/tls.pem DIR/tls.pem\nforward fwd.net "+upstream+"\n"+directives, "")
	w.edit(" {", fmt.Sprintf(" tls://.:%d quic://.:%[1]d https://.:%d https3://.:%[2]d {", secure, web))
	w.start(w.source)
	return w
}

func (w *everyWay) edit(old, replacement string) {
	text, _ := os.ReadFile(w.source.Path)
	write(w.TB, w.source.Path, strings.Replace(string(text), old, replacement, 1))
}

func (w *everyWay) connect(way, from string) *listentest.Client {
	c, err := listentest.Dial(way, from, fmt.Sprint("127.0.0.1:", w.ports[way]))
	if err != nil {
		w.Fatal(way, err)
	}
	w.Cleanup(c.Close)
	return c
}

// gist is the rcode of a reply, its odd flags, the counts of its question and answer, and its OPT record.
func gist(reply *dns.Msg, err error) string {
	if err != nil {
		return err.Error()
	}
	words := []string{strings.Replace(dns.RcodeToString[reply.Rcode], "BADSIG", "BADVERS", 1), fmt.Sprint(len(reply.Question), "/", min(len(reply.Answer), 1))}
	note := func(set bool, word any) {
		if set {
			words = append(words, fmt.Sprint(word))
		}
	}
	note(reply.Opcode != 0, fmt.Sprint("opcode", reply.Opcode))
	note(reply.Zero, "z")
	note(reply.Truncated, "tc")
	note(reply.CheckingDisabled, "cd")
	for _, rr := range reply.Extra {
		if opt, ok := rr.(*dns.OPT); ok {
			note(true, opt.UDPSize())
			note(opt.Do(), "do")
			note(opt.Version() != 0 || opt.Hdr.Ttl&0x7FFF != 0, "unknown bits")
			for _, option := range opt.Option {
				note(true, fmt.Sprint("option", option.Option()))
			}
		}
	}
	return strings.Join(words, " ")
}

func cookie(text string) dns.EDNS0 { return &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: text} }

// edns adds an OPT record, whose TTL holds the version and the flags.
func edns(ttl uint32, options ...dns.EDNS0) func(*dns.Msg) {
	return func(m *dns.Msg) {
		m.Extra = append(m.Extra, &dns.OPT{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT, Class: 4096, Ttl: ttl}, Option: options})
	}
}

func shop(changes ...func(*dns.Msg)) []byte {
	return listentest.Query("www.shop.com.", dns.TypeA, changes...)
}

func noQuestion(m *dns.Msg) { m.Question = nil }

const clientCookie = "0123456789abcdef"

// These hold the tests of RFC 8906 section 8.
func oddQueries() map[string][][]byte {
	const do, version1, oddFlag = 0x8000, 1 << 16, 0x40
	odd, badSubnet := &dns.EDNS0_LOCAL{Code: 100}, &dns.EDNS0_LOCAL{Code: dns.EDNS0SUBNET, Data: []byte{9}}
	opcode := func(n int) func(*dns.Msg) { return func(m *dns.Msg) { m.Opcode = n } }
	return map[string][][]byte{
		"NOERROR 1/1": {
			shop(), shop(func(m *dns.Msg) { m.Zero = true }), shop(func(m *dns.Msg) { m.AuthenticatedData = true }), append(shop(), "junk"...),
		},
		"NOERROR 1/1 cd": {shop(func(m *dns.Msg) { m.CheckingDisabled = true })},
		"NOERROR 1/0":    {listentest.Query("www.shop.com.", 1000)},
		"NOERROR 1/1 1232": {
			shop(edns(0)), shop(edns(0, odd)), shop(edns(oddFlag)), shop(edns(0, &dns.EDNS0_LOCAL{Code: 65001, Data: make([]byte, 1100)})),
		},
		"NOERROR 1/1 1232 do": {shop(edns(do))},
		"NOERROR 1/1 1232 option10": {
			shop(edns(0, cookie(clientCookie))), shop(edns(0, cookie(strings.Repeat("ab", 40)))), shop(edns(0, cookie(clientCookie), cookie("00"))),
			shop(edns(0, &dns.EDNS0_NSID{}, &dns.EDNS0_SUBNET{Family: 1, Address: net.IPv4zero}, &dns.EDNS0_EXPIRE{Empty: true}, cookie(clientCookie))),
		},
		"NOERROR 0/0 1232 option10":   {shop(noQuestion, edns(0, cookie(clientCookie)))},
		"BADCOOKIE 0/0 1232 option10": {shop(noQuestion, edns(0, cookie(strings.Repeat("ab", 24))))},
		"BADVERS 1/0 1232":            {shop(edns(version1)), shop(edns(version1 | oddFlag)), shop(edns(version1, odd)), shop(edns(version1, badSubnet))},
		"BADVERS 1/0 1232 do":         {shop(edns(version1 | do))},
		"NOTIMP 0/0 opcode15":         {shop(noQuestion, opcode(15))},
		"NOTIMP 1/0 opcode5 1232":     {shop(opcode(dns.OpcodeUpdate), edns(0))},
		"REFUSED 1/0":                 {listentest.Query("a.example.", dns.TypeA, func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassHESIOD })},
		"FORMERR 1/0 1232": {
			shop(edns(0), edns(0)), shop(edns(0, badSubnet)), shop(edns(0, cookie("00"))), shop(edns(0, cookie(clientCookie+"00"))),
			shop(edns(0), func(m *dns.Msg) { m.Answer, m.Extra = m.Extra, nil }), shop(edns(0), func(m *dns.Msg) { m.Extra[0].Header().Name = "com." }),
		},
		"FORMERR 1/0":      {shop(edns(0))[:len(shop())]},
		"FORMERR 0/0":      {shop()[:12], shop()[:len(shop())-2], shop(noQuestion)},
		"FORMERR 0/0 1232": {shop(noQuestion, edns(0)), shop(edns(0), func(m *dns.Msg) { m.Question = slices.Repeat(m.Question, 2) })},
	}
}

func TestOddQueriesGetTheSameRepliesEveryWay(t *testing.T) {
	for options, ways := range map[string][]string{"": listentest.Ways, "fast_lane off": {"udp"}} {
		w := newEveryWay(t, options, "")
		for _, way := range ways {
			c := w.connect(way, "127.0.0.1")
			for want, packets := range oddQueries() {
				if c.HTTP != nil && strings.HasPrefix(want, "FORMERR 0") {
					want = "400 Bad Request"
				}
				for _, packet := range slices.Repeat(packets, 3) { // the last time, the lane may answer
					if got := gist(c.Ask(packet)); got != want {
						t.Errorf("%s %s: %.60x gets %s, want %s", options, way, packet, got, want)
					}
				}
			}
		}
		w.stop()
	}
}

func TestSizePaddingAndKeepaliveFitEachWay(t *testing.T) {
	w := newEveryWay(t, "", "")
	for _, way := range listentest.Ways {
		c, options := w.connect(way, "127.0.0.1"), []dns.EDNS0{cookie(clientCookie), &dns.EDNS0_PADDING{Padding: make([]byte, 600)}}
		if way != "quic" {
			options = append(options, &dns.EDNS0_TCP_KEEPALIVE{})
		}
		wire, err := c.Exchange(listentest.Query("many.fwd.net.", dns.TypeA, edns(0, options...)))
		reply := new(dns.Msg)
		if err != nil || reply.Unpack(wire) != nil {
			t.Fatal(way, err)
		}
		want := map[string]string{"udp": "tc 1232 option10", "tcp": "1232 option10 option11", "tls": "1232 option10 option11 option12"}[way]
		if want == "" {
			want = "1232 option10 option12"
		}
		got, idle := gist(reply, nil), map[string]string{"tcp": "timeout 10000ms", "tls": "timeout 30000ms"}[way]
		if got != "NOERROR 1/1 "+want || way == "udp" && len(wire) > 1232 || strings.HasSuffix(want, "12") && len(wire)%468 != 0 {
			t.Errorf("%s gets %s in %d bytes, want %s", way, got, len(wire), want)
		}
		if text := reply.IsEdns0().String(); !strings.Contains(text, clientCookie+"01") || !strings.Contains(text, idle) || w.leaked.Load() {
			t.Errorf("%s: its options went upstream, or it gets %s", way, text)
		}
		reply, err = c.Ask(listentest.Query("many.fwd.net.", dns.TypeA))
		if err != nil || (len(reply.Answer) == 100) == (way == "udp") {
			t.Errorf("without EDNS, %s gets %s", way, gist(reply, err))
		}
		if wire, _ := c.Exchange(shop()); bytes.Count(wire, []byte("shop")) != 1 {
			t.Errorf("%s gets a short reply that is not compressed: %x", way, wire)
		}
	}
}

func TestARequiredCookieHoldsThroughAReloadAndStaysOnTheLane(t *testing.T) {
	w := newEveryWay(t, "", "cookies require")
	c := w.connect("udp", "127.0.0.1")
	first, err := c.Ask(shop(edns(0, cookie(clientCookie))))
	if got := gist(first, err); got != "BADCOOKIE 1/0 1232 option10" {
		t.Fatalf("a new client gets %s", got)
	}
	if err := w.server.Reload(); err != nil {
		t.Fatal(err)
	}
	valid, before := shop(edns(0, first.IsEdns0().Option...)), laneAnswers(t)
	w.eventually("the lane to answer", func() bool { return gist(c.Ask(valid)) == "NOERROR 1/1 1232 option10" && laneAnswers(t) > before })
	got := []string{gist(w.connect("udp", "127.0.0.2").Ask(valid)), gist(w.connect("tcp", "127.0.0.2").Ask(valid)), gist(c.Ask(shop()))}
	w.edit("cookies require", "cookies off")
	if err := w.server.Reload(); err != nil {
		t.Fatal(err)
	}
	got = append(got, gist(c.Ask(valid)), gist(c.Ask(valid)))
	if want := []string{"BADCOOKIE 1/0 1232 option10", "NOERROR 1/1 1232 option10", "NOERROR 1/1", "NOERROR 1/1 1232", "NOERROR 1/1 1232"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestConnectionsOutliveReloadsAndFollowThem(t *testing.T) {
	w := newEveryWay(t, "", "clients 127.0.0.0/24")
	clients := map[string]*listentest.Client{}
	for _, way := range listentest.Ways {
		clients[way] = w.connect(way, "127.0.0.5")
	}
	for _, step := range []struct {
		old, replacement, want string
		fails                  bool
	}{
		{"", "", "NOERROR 1/1", false},
		{"bind 127.0.0.1", "bind 127.0.0.1 fe80::1", "NOERROR 1/1", true},
		{" fe80::1", "\nclients !127.0.0.5", "REFUSED 1/0", false},
	} {
		w.edit(step.old, step.replacement)
		if err := w.server.Reload(); (err != nil) != step.fails {
			t.Fatalf("with %q, the reload gives %v", step.replacement, err)
		}
		for way, c := range clients {
			if got := gist(c.Ask(shop())); got != step.want {
				t.Errorf("after %q, %s gets %s", step.replacement, way, got)
			}
		}
	}
	// With other timeouts, the listeners are new.
	w.edit("clients !127.0.0.5", "timeouts {\nidle 1m\n}")
	if err := w.server.Reload(); err != nil {
		t.Fatal(err)
	}
	for _, way := range listentest.Ways {
		if got := gist(w.connect(way, "127.0.0.5").Ask(shop())); got != "NOERROR 1/1" {
			t.Errorf("with new timeouts, %s gets %s", way, got)
		}
	}
}

func TestMaxConnectionsHoldsWhicheverKeyIsFirst(t *testing.T) {
	w := newEveryWay(t, "", "https {\nmax_connections 2\n}\nquic {\nmax_connections 2\n}\nhttps3 {\nmax_connections 2\n}")
	for way, scheme := range map[string]listen.Scheme{"http2": "https", "quic": "quic", "http3": "https3"} {
		for _, from := range []string{"127.0.0.1", "127.0.0.1", "127.0.0.2"} {
			if got := gist(w.connect(way, from).Ask(shop())); got != "NOERROR 1/1" {
				t.Errorf("%s from %s gets %s", way, from, got)
			}
		}
		w.eventually("two to be open", func() bool { return listen.Connections(scheme) == 2 })
	}
	if said := fmt.Sprint(w.status().Problems); !strings.Contains(said, "limit of 2 connections") {
		t.Errorf("the problems are %s", said)
	}
}

func TestTheLesserOfUDPSizeAndBufsizeCounts(t *testing.T) {
	w := newEveryWay(t, "", "bufsize 4096")
	c := w.connect("udp", "127.0.0.1")
	for _, step := range [][3]string{{"", "", "4096"}, {"trust_anchor off", "trust_anchor off\nudp_size 1400", "tc 1400"}, {"bufsize 4096", "bufsize 600", "tc 600"}} {
		w.edit(step[0], step[1])
		if err := w.server.Reload(); err != nil {
			t.Fatal(err)
		}
		if got := gist(c.Ask(listentest.Query("many.fwd.net.", dns.TypeA, edns(0)))); got != "NOERROR 1/1 "+step[2] {
			t.Errorf("with %q, it gets %s", step[1], got)
		}
	}
}
