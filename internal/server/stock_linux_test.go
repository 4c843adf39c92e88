package server

import (
	"bytes"
	"fmt"
	"log"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	tap "github.com/dnstap/golang-dnstap"
	"github.com/miekg/dns"
	"google.golang.org/protobuf/proto"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/simnet"
)

// upstream serves every name at 192.0.2.N, by way of an alias.
func upstream(t *testing.T) (addr string, n *atomic.Int32) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	n = new(atomic.Int32)
	go dns.ActivateAndServe(nil, conn, dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) { //nolint:errcheck // it ends with its socket
		reply := new(dns.Msg).SetReply(query)
		a, _ := dns.NewRR(fmt.Sprint("edge.cdn.net. 300 A 192.0.2.", n.Load()))
		alias, _ := dns.NewRR(query.Question[0].Name + " 300 CNAME edge.cdn.net.")
		reply.Answer = []dns.RR{alias, a}
		_ = w.WriteMsg(reply)
	}))
	return conn.LocalAddr().String(), n
}

func sum(t *testing.T, prefix string) (total float64) {
	for _, value := range series(t, prefix, "") {
		total += value
	}
	return total
}

func TestTheLaneStaysOnBesideStockPluginsAndKeepsTheirCounts(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	forwarder, _ := upstream(t)
	if err := os.Mkdir(c.dir+"/zones", 0o700); err != nil {
		t.Fatal(err)
	}
	for _, file := range []string{"zone", "zones/db.auto.com"} {
		write(t, c.dir+"/"+file, "@ 60 SOA ns root 1 60 60 60 60\nwww 60 A 192.0.2.7\n")
	}
	c.start(c.configure("", `
		view all {
			expr incidr(client_ip(), '127.0.0.0/8') && name() != 'id.example.'
		}
		errors
		acl {
			block type TXT net 10.0.0.0/8
		}
		hosts {
			192.0.2.5 hosted.shop.com
			fallthrough
		}
		template IN A ads.com {
			answer "{{ .Name }} 60 IN A 0.0.0.0"
		}
		file DIR/zone lab.com
		auto auto.com {
			directory DIR/zones
		}
		cache
		forward corp.com `+forwarder, ""))
	conn := c.dial("127.0.0.1", c.port)
	for name, counter := range map[string]string{
		"www.shop.com": "coredns_activedns_queries_total", "hosted.shop.com": "coredns_acl_allowed", "www.lab.com": "coredns_clients_queries",
		"x.ads.com": "coredns_template_matches", "www.corp.com": "coredns_cache_hits", "www.auto.com": "coredns_acl_allowed",
	} {
		c.heat(conn, name)
		c.status() // which waits for the counting
		hits, counted := laneAnswers(t), sum(t, counter)
		for range 10 {
			if reply := c.query(name); !reply.RecursionAvailable || len(reply.Answer) == 0 {
				t.Errorf("%s gets\n%v", name, reply)
			}
		}
		c.status()
		hits, counted = laneAnswers(t)-hits, sum(t, counter)-counted
		if hits != 10 || counted != 10 {
			t.Errorf("of ten queries for %s, %v were hits and %v counted in %s", name, hits, counted, counter)
		}
	}
	if aside := c.status().FastLane.Aside; len(aside) > 0 {
		t.Errorf("status shows %q", aside)
	}
}

func TestTheLaneFollowsAFileThatNoQueryMisses(t *testing.T) {
	c := newCampus(t, "www.plain.net")
	write(t, c.dir+"/hosts", "")
	c.start(c.configure("except plain.net", "hosts DIR/hosts {\nreload 10ms\nfallthrough\n}", ""))
	conn := c.dial("127.0.0.1", c.port)
	c.heat(conn, "www.plain.net")
	write(t, c.dir+"/hosts", "0.0.0.0 www.plain.net\n")
	c.eventually("the block", func() bool { return c.heat(conn, "www.plain.net") == "0.0.0.0" })
}

func TestFlushEmptiesACacheBlock(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	forwarder, version := upstream(t)
	c.start(c.configure("", "", "corp.com:PORT {\nbind 127.0.0.1\ncache\nforward . "+forwarder+"\n}"))
	conn := c.dial("127.0.0.1", c.port)
	given := func() (all string) {
		for _, name := range []string{"a.corp.com", "b.corp.com"} {
			c.heat(conn, name)
			all += strings.TrimPrefix(dns.Field(c.query(name).Answer[1], 1), "192.0.2.")
		}
		return all
	}
	given()
	for _, step := range []struct {
		admin.FlushRequest
		want string
	}{
		{admin.FlushRequest{Name: "corp.com"}, "00"},
		{admin.FlushRequest{Name: "A.corp.com"}, "20"},
		{admin.FlushRequest{Name: "corp.com", Subtree: true}, "33"},
		{admin.FlushRequest{Name: "edge.cdn.net"}, "44"},
	} {
		version.Add(1)
		if _, err := c.admin.Flush(t.Context(), step.FlushRequest); err != nil {
			t.Fatal(err)
		}
		if got := given(); got != step.want {
			t.Errorf("after %+v the names are at versions %s, want %s", step.FlushRequest, got, step.want)
		}
	}
}

func TestTheOrderOfViewsDoesNotDecideWhatIsSteered(t *testing.T) {
	view := func(name, client, data string) string {
		return fmt.Sprintf(".:PORT {\nbind 127.0.0.1\nview %s {\nexpr incidr(client_ip(), '%s/32')\n}\n%s\nactivedns\nrecurse {\nhints DIR/hints\ntrust_anchor off\n}\n}\n", name, client, data)
	}
	for _, names := range [][2]string{{"a", "b"}, {"b", "a"}} {
		open, filtered := view(names[0], "127.0.0.1", ""), view(names[1], "127.0.0.2", "hosts {\n0.0.0.0 www.shop.com\nfallthrough\n}")
		for order, blocks := range []string{open + filtered, filtered + open} {
			t.Run(fmt.Sprint(names[0], order), func(t *testing.T) {
				c := newCampus(t, "www.shop.com")
				c.start(c.configure("", "view none {\nexpr false\n}\ntemplate ANY ANY shop.com {\nrcode NXDOMAIN\n}", blocks))
				c.expect("www.shop.com", c.near.String())
				if got := c.heat(c.dialFrom("127.0.0.2", c.port), "www.shop.com"); got != "0.0.0.0" {
					t.Errorf("the filtered view gives %s", got)
				}
			})
		}
	}
}

func TestOnlyOurClientsAreOfferedRecursionByALocalZone(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	c.start(c.configure("", "clients 127.0.0.1", "lab.com:PORT {\nbind 127.0.0.1\nhosts {\n192.0.2.7 www.lab.com\n}\n}"))
	packet, _ := new(dns.Msg).SetQuestion("www.lab.com.", dns.TypeA).Pack()
	for range 2 {
		for client, want := range map[string]bool{"127.0.0.1": true, "127.0.0.2": false} {
			var reply dns.Msg
			if err := reply.Unpack(exchange(t, c.dialFrom(client, c.port), packet)); err != nil || len(reply.Answer) != 1 || reply.RecursionAvailable != want {
				t.Errorf("%s gets\n%v", client, &reply)
			}
		}
	}
}

// valve is a log that can be made to block.
type valve struct {
	sync.Mutex
	text bytes.Buffer
}

func (v *valve) Write(line []byte) (int, error) {
	v.Lock()
	defer v.Unlock()
	return v.text.Write(line)
}

func TestTheLogHasEveryQueryAndDelaysNone(t *testing.T) {
	c, out := newCampus(t, "www.shop.com"), new(valve)
	c.start(c.configure("", "metadata\nclients local {\ngroup staff\n}\nlog . \"asked {remote} {/clients/group} {proto} {>id} {name} {rcode} {rsize} {duration}\"", ""))
	c.eventually("the lane", func() bool { return len(c.status().FastLane.Listeners) > 0 })
	log.SetOutput(out)
	defer log.SetOutput(os.Stderr)
	out.Lock()
	hits := laneAnswers(t)
	for id, network := range []string{"udp", "udp", "udp", "tcp"} {
		query := new(dns.Msg).SetQuestion("www.shop.com.", dns.TypeA)
		query.Id = uint16(id)
		if _, _, err := (&dns.Client{Net: network, Timeout: 20 * time.Second}).Exchange(query, fmt.Sprint("127.0.0.1:", c.port)); err != nil {
			t.Error(err)
		}
	}
	out.Unlock()
	c.stop()
	out.Lock()
	defer out.Unlock()
	for _, want := range []string{"udp 0", "udp 1", "udp 2", "tcp 3"} {
		if !regexp.MustCompile(`asked 127.0.0.1 staff ` + want + ` www.shop.com. NOERROR 62 [\d.]+s`).Match(out.text.Bytes()) {
			t.Errorf("the log lacks %q:\n%s", want, &out.text)
		}
	}
	if laneAnswers(t)-hits != 2 {
		t.Errorf("%v were hits", laneAnswers(t)-hits)
	}
}

func TestDnstapGetsThePacketsOfHitsAndMisses(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	c.world.Publish(simnet.Site{Name: "www.plain.net", Addrs: []netip.Addr{c.far}})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	frames := make(chan []byte, 100)
	go func() {
		if conn, err := listener.Accept(); err == nil {
			if input, err := tap.NewFrameStreamInput(conn, true); err == nil {
				input.ReadInto(frames)
			}
		}
	}()
	c.start(c.configure("", fmt.Sprintf("dnstap tcp://%s full {\nextra \"{name}\"\n}", listener.Addr()), ""))
	conn, want := c.dial("127.0.0.1", c.port), map[string]bool{}
	for range 5 {
		packet, _ := new(dns.Msg).SetQuestion("WWW.plain.net.", dns.TypeA).Pack()
		want[string(packet)], want[string(exchange(t, conn, packet))] = true, true
	}
	for len(want) > 0 {
		var got tap.Dnstap
		select {
		case frame := <-frames:
			err = proto.Unmarshal(frame, &got)
		case <-time.After(time.Minute):
			t.Fatalf("%d packets are missing", len(want))
		}
		m := got.GetMessage()
		packet := string(m.GetQueryMessage()) + string(m.GetResponseMessage())
		if err != nil || !want[packet] || string(got.Extra) != "www.plain.net." || int(m.GetQueryPort()) != conn.LocalAddr().(*net.UDPAddr).Port {
			t.Fatalf("got %v, %v", &got, err)
		}
		delete(want, packet)
	}
}
