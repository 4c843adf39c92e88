package server

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/reuseport"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/testenv"
)

var laneNames = []string{
	"www.shop.com", "cdn.shop.com", "www.signed.org", "alias.signed.org", // steered
	"www.plain.net", "alias.plain.net", "many.plain.net", "huge.plain.net", "missing.plain.net", "localhost",
}

// opaque is a plugin that does nothing. The lane does not know that, and so keeps no
// reply of a block that has it.
type opaque struct{ plugin.Handler }

func (opaque) Name() string { return "opaque" }

func init() {
	directives = slices.Insert(directives, slices.Index(directives, "acl"), "opaque")
	plugin.Register("opaque", func(c *caddy.Controller) error {
		dnsserver.GetConfig(c).AddPlugin(func(next plugin.Handler) plugin.Handler { return opaque{next} })
		return nil
	})
}

// twins is two blocks of one server that differ only in that plugin.
type twins struct {
	*campus
	lane, chain net.Conn
}

func newLaneCampus(t testing.TB) (_ *campus, near []netip.Addr) {
	c := newCampus(t, laneNames[:4]...)
	hosts := func(n int, family simnet.Family, rtt time.Duration, serves ...string) (addrs []netip.Addr) {
		for range n {
			addrs = append(addrs, c.world.AddHost(simnet.Host{Family: family, RTT: rtt, Serves: serves}))
		}
		return addrs
	}
	far, near := hosts(2, simnet.IPv4, 80*time.Millisecond), hosts(3, simnet.IPv4, 10*time.Millisecond, laneNames[:4]...)
	for _, site := range []simnet.Site{
		{Name: "www.shop.com", Addrs: far, TTL: time.Hour},
		{Name: "cdn.shop.com", Target: "shop.cdn-one.net", Addrs: far, TTL: time.Hour},
		{Name: "www.signed.org", Addrs: slices.Concat(far, near[:2]), Signed: true, TTL: time.Hour},
		{Name: "alias.signed.org", Target: "signed.cdn-one.net", Addrs: far, Signed: true, TTL: time.Hour},
		{Name: "www.plain.net", Addrs: slices.Concat(far, near, hosts(2, simnet.IPv6, time.Millisecond)), TTL: 100 * time.Second},
		{Name: "alias.plain.net", Target: "plain.cdn-two.net", Addrs: near, TTL: 40 * time.Second},
		{Name: "many.plain.net", Addrs: hosts(20, simnet.IPv4, time.Millisecond)},
		{Name: "huge.plain.net", Addrs: hosts(60, simnet.IPv4, time.Millisecond)},
	} {
		c.world.Publish(site)
		if slices.Contains(laneNames[:4], site.Name) {
			c.world.Tell(site.Name, simnet.Answer{Target: site.Target, Addrs: near}, 0, 1)
		}
	}
	return c, near
}

func newTwins(t testing.TB) *twins {
	c, _ := newLaneCampus(t)
	other := testenv.FreePort(t)
	metrics := fmt.Sprintf("prometheus 127.0.0.1:%d\nerrors\n", testenv.FreePort(t))
	c.start(c.configure("ttl 1h\nexcept plain.net", metrics, fmt.Sprintf(
		".:%d {\nbind 127.0.0.1\nopaque\nactivedns\nrecurse {\nhints DIR/hints\ntrust_anchor off\n}\n%s}", other, metrics)))
	return &twins{c, c.dial("127.0.0.1", c.port), c.dial("127.0.0.1", other)}
}

func (c *campus) dial(host string, port int) net.Conn {
	conn, err := net.Dial("udp", net.JoinHostPort(host, fmt.Sprint(port)))
	if err != nil {
		c.Fatal(err)
	}
	c.Cleanup(func() { _ = conn.Close() })
	return conn
}

func exchange(t testing.TB, conn net.Conn, packet []byte) []byte {
	t.Helper()
	reply := make([]byte, dns.MaxMsgSize)
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	_, _ = conn.Write(packet)
	n, err := conn.Read(reply)
	if err != nil {
		t.Fatalf("no reply to %x: %v", packet, err)
	}
	return reply[:n]
}

// compare sends a packet often enough for the lane to take it over.
func (tw *twins) compare(t testing.TB, packet []byte) {
	t.Helper()
	if len(packet) < 12 || packet[2]&0x80 != 0 {
		return // neither replies
	}
	// A prefetch may end between two replies. A fault of the lane would last.
	const tries = 6
	for same, try := 0, 1; same < 3; try++ {
		got, want := exchange(t, tw.lane, packet), exchange(t, tw.chain, packet)
		same++
		if bytes.Equal(got, want) {
			continue
		}
		same = 0
		if try >= tries {
			var a, b dns.Msg
			_, _ = a.Unpack(got), b.Unpack(want)
			t.Fatalf("to %x the lane replies %x\n%v\nand the chain %x\n%v", packet, got, &a, want, &b)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func anyQuery(random *rand.Rand, names []string) []byte {
	name := []byte(names[random.IntN(len(names))] + ".")
	for i := range name {
		if random.IntN(2) == 0 && len(name)%2 == random.IntN(8) {
			name[i] = bytes.ToUpper(name[i : i+1])[0]
		}
	}
	types := []uint16{dns.TypeA, dns.TypeA, dns.TypeA, dns.TypeAAAA, dns.TypeHTTPS, dns.TypeCNAME, dns.TypeANY}
	query := new(dns.Msg).SetQuestion(string(name), types[random.IntN(len(types))])
	often := func(n int) bool { return random.IntN(n) == 0 }
	query.Id, query.RecursionDesired = uint16(random.Uint32()), !often(20)
	query.CheckingDisabled, query.AuthenticatedData, query.Zero, query.Truncated = often(6), often(3), often(20), often(20)
	if !often(3) {
		opt := query.SetEdns0([]uint16{0, 512, 600, 1232, 4096}[random.IntN(5)], often(2)).IsEdns0()
		options := []dns.EDNS0{
			&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: "0123456789abcdef"}, &dns.EDNS0_LOCAL{Code: 65001, Data: []byte{1}},
			&dns.EDNS0_PADDING{Padding: make([]byte, 9)}, &dns.EDNS0_NSID{Code: dns.EDNS0NSID}, &dns.EDNS0_LOCAL{Code: dns.EDNS0SUBNET, Data: []byte{9}},
		}
		for often(3) {
			opt.Option = append(opt.Option, options[random.IntN(len(options))])
		}
		if often(30) {
			opt.SetVersion(1)
		}
	}
	packet, _ := query.Pack()
	return packet
}

// series returns the counters, and the counts and sums of histograms, whose names
// begin with a prefix. If server is given, they are that listener's.
func series(t testing.TB, prefix, server string) map[string]float64 {
	families, err := prometheus.DefaultGatherer.Gather()
	if err != nil {
		t.Fatal(err)
	}
	all := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			key := fmt.Sprint(family.GetName(), m.GetLabel())
			if !strings.HasPrefix(key, prefix) || !strings.Contains(key, server) {
				continue
			}
			key = strings.Replace(key, server, "", 1)
			all[key] = m.GetCounter().GetValue() + float64(m.GetHistogram().GetSampleCount())
			if strings.Contains(key, "bytes") {
				all[key+" sum"] = m.GetHistogram().GetSampleSum()
			}
		}
	}
	return all
}

func laneAnswers(t testing.TB) float64 {
	const name = "coredns_activedns_fast_lane_answers_total"
	return series(t, name, "")[name+"[]"]
}

func TestTheLaneRepliesAndCountsAsTheChainDoes(t *testing.T) {
	tw, random := newTwins(t), rand.New(rand.NewPCG(1, 2))
	before := laneAnswers(t)
	const queries = 2500
	for range queries {
		switch random.IntN(100) {
		case 0, 1, 2:
			tw.clock.Add(random.Int64N(30))
		case 3:
			if _, err := tw.admin.Flush(t.Context(), admin.FlushRequest{Name: laneNames[random.IntN(len(laneNames))]}); err != nil {
				t.Fatal(err)
			}
		}
		tw.compare(t, anyQuery(random, laneNames))
	}
	if taken := laneAnswers(t) - before; taken < queries {
		t.Errorf("the lane answered only %v of %d queries", taken, 3*queries)
	}
	if status := tw.status(); status.Names.Steered != 4 || len(status.FastLane.Listeners) != 2 || !strings.Contains(status.FastLane.Aside[0], "opaque") {
		t.Errorf("the status is %+v", status)
	}
	tw.stop() // which waits for the counting
	got, want := series(t, "coredns_dns_", tw.lane.RemoteAddr().String()), series(t, "coredns_dns_", tw.chain.RemoteAddr().String())
	if len(got) != len(want) || len(want) < 10 {
		t.Errorf("the lane has the series %v, and the chain %v", got, want)
	}
	for key := range want {
		if got[key] != want[key] {
			t.Errorf("%s is %v for the lane, and %v for the chain", key, got[key], want[key])
		}
	}
}

func FuzzLane(f *testing.F) {
	tw, random := newTwins(f), rand.New(rand.NewPCG(3, 4))
	for range 40 {
		packet := anyQuery(random, laneNames)
		f.Add(packet)
		f.Add(packet[:len(packet)-1])
		f.Add(append(packet, 0))
		packet = bytes.Clone(packet)
		packet[random.IntN(12)] ^= 1 << random.IntN(8)
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) { tw.compare(t, packet[:min(len(packet), 1400)]) })
}

// heat asks until the lane has answered, and returns the first address of its answer.
func (c *campus) heat(conn net.Conn, name string) string {
	c.Helper()
	packet, _ := new(dns.Msg).SetQuestion(name+".", dns.TypeA).Pack()
	var reply dns.Msg
	before := laneAnswers(c)
	c.eventually("the lane to answer", func() bool { return reply.Unpack(exchange(c, conn, packet)) == nil && laneAnswers(c) > before })
	return dns.Field(reply.Answer[0], 1)
}

func TestTheLaneSeesAnEvictionAndAFlush(t *testing.T) {
	c := newCampus(t, "www.shop.com", "www.plain.net")
	c.start(c.configure("monitor 200ms\nexcept plain.net", "", ""))
	conn := c.dial("127.0.0.1", c.port)
	if got := c.heat(conn, "www.shop.com"); got != c.near.String() {
		t.Fatalf("got %s", got)
	}
	c.world.Kill(c.near)
	c.eventually("the eviction", func() bool { return c.status().Evictions > 0 })
	c.expect("www.shop.com", c.far.String())

	c.heat(conn, "www.plain.net")
	c.world.Drain("www.plain.net", c.near)
	c.expect("www.plain.net", c.far.String())
	if _, err := c.admin.Flush(t.Context(), admin.FlushRequest{Name: "www.plain.net"}); err != nil {
		t.Fatal(err)
	}
	c.expect("www.plain.net", c.near.String())
}

func TestTheLaneServesBesideALocalZoneAndOutlivesItsReplies(t *testing.T) {
	c := newCampus(t, "www.plain.net")
	c.start(c.configure("except plain.net", "", "campus.example:PORT {\nbind 127.0.0.1\nclients local\nhosts {\n192.0.2.10 www.campus.example\n}\n}"))
	conn := c.dial("127.0.0.1", c.port)
	c.heat(conn, "www.plain.net")
	c.expect("www.campus.example", "192.0.2.10")

	var many []netip.Addr
	for range 20 {
		many = append(many, c.world.AddHost(simnet.Host{}))
	}
	c.world.Drain("www.plain.net", many...)
	c.clock.Add(100)
	if got := c.heat(conn, "www.plain.net"); got == c.far.String() {
		t.Fatal("it gives the old answer")
	}
}

func TestTheLaneHidesNoForwarder(t *testing.T) {
	c := newCampus(t, "www.plain.net")
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	var has atomic.Bool
	go dns.ActivateAndServe(nil, conn, dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) { //nolint:errcheck // it ends with its socket
		reply := new(dns.Msg).SetRcode(query, dns.RcodeNameError)
		if rr, _ := dns.NewRR("www.plain.net. A 10.1.1.1"); has.Load() {
			reply.Rcode, reply.Answer = dns.RcodeSuccess, []dns.RR{rr}
		}
		_ = w.WriteMsg(reply)
	}))
	c.start(c.configure("", fmt.Sprintf("forward plain.net %s {\nnext NXDOMAIN\n}\nforward other.net %[1]s", conn.LocalAddr()), ""))
	for range 5 {
		c.expect("www.plain.net", c.far.String())
	}
	has.Store(true)
	c.expect("www.plain.net", "10.1.1.1")
}

// slowWorld tells of each query for plain.net, and takes its time over it.
type slowWorld struct {
	*simnet.World
	asked chan struct{}
}

func (w slowWorld) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	if query.Question[0].Name == "www.plain.net." {
		w.asked <- struct{}{}
		time.Sleep(300 * time.Millisecond)
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return w.World.Exchange(ctx, server, query)
}

func TestAReloadWaitsForTheQueriesThatTheLanePassedOn(t *testing.T) {
	c := newCampus(t, "www.plain.net")
	world := slowWorld{c.world, make(chan struct{}, 100)}
	t.Cleanup(environ.Use(environ.Env{Now: c.now, DNS: world, Probes: c.world}))
	source := c.configure("except plain.net", "", "")
	c.start(source)
	c.eventually("the lane", func() bool { return len(c.status().FastLane.Listeners) > 0 })
	text, _ := os.ReadFile(source.Path)
	write(t, source.Path, strings.Replace(string(text), "trust_anchor off", "trust_anchor off\nmax_ttl 3000", 1))

	reloaded := make(chan error)
	go func() {
		<-world.asked
		reloaded <- c.server.Reload()
	}()
	c.expect("www.plain.net", c.far.String())
	if err := <-reloaded; err != nil {
		t.Fatal(err)
	}
}

func TestTheLaneCountsTowardsPopularity(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	write(t, c.dir+"/seed", "www.other.com\n")
	c.start(c.configure("", "", ""))
	for range 3 { // the last of which the lane answers
		c.expect("www.shop.com", c.far.String())
	}
	c.eventually("it to be steered", func() bool { return c.status().Names.Steered == 1 })
	c.expect("www.shop.com", c.near.String())
}

func TestTheLaneRepliesFromTheAddressAskedAndHonoursClients(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	c := newCampus(t, "www.shop.com")
	c.start(c.configure("", "", ".:53 {\nclients 127.0.0.1 ::1 {\nrate_limit 50\n}\nactivedns\nrecurse {\nhints DIR/hints\ntrust_anchor off\n}\n}"))
	// A connected socket takes replies from no other address.
	for _, host := range []string{"127.0.0.1", "127.0.0.9", "::1"} {
		c.heat(c.dial(host, 53), "www.shop.com")
	}
	packet, _ := new(dns.Msg).SetQuestion("www.shop.com.", dns.TypeA).Pack()
	stranger, err := net.DialUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 7)}, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 53})
	if err != nil {
		t.Fatal(err)
	}
	defer stranger.Close()
	if reply := exchange(t, stranger, packet); reply[3]&0xF != dns.RcodeRefused {
		t.Errorf("a stranger gets %x", reply)
	}

	conn, answered := c.dial("::1", 53), 0
	for ; answered < 200; answered++ {
		_ = conn.SetDeadline(time.Now().Add(2 * time.Second))
		_, _ = conn.Write(packet)
		if _, err := conn.Read(make([]byte, 512)); err != nil {
			break
		}
	}
	if answered < 90 || answered > 100 {
		t.Errorf("%d queries were answered while the clock stood still, want the rest of a burst of 100", answered)
	}
}

func TestTheLaneFindsItsPlaceBesideAnotherProcess(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	earlier, err := reuseport.ListenPacket("udp", fmt.Sprintf("127.0.0.1:%d", c.port))
	if err != nil {
		t.Fatal(err)
	}
	c.start(c.configure("", "", ""))
	conn := c.dial("127.0.0.1", c.port)
	takesAll := func() bool {
		before := laneAnswers(t)
		for id := range uint16(128) {
			packet, _ := (&dns.Msg{MsgHdr: dns.MsgHdr{Id: id, RecursionDesired: true}, Question: []dns.Question{{Name: "www.shop.com.", Qtype: 1, Qclass: 1}}}).Pack()
			exchange(t, conn, packet)
		}
		return laneAnswers(t)-before >= 128
	}
	c.eventually("the lane to take every query", takesAll)
	_ = earlier.Close() // which moves one of ours into its place
	c.eventually("the lane to take every query again", takesAll)
}
