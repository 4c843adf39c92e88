package lane

import (
	"bytes"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/groups"
	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
)

var (
	staff, guest = netip.MustParseAddrPort("127.0.0.1:4000"), netip.MustParseAddrPort("10.0.0.1:4000")
	otherGuest   = netip.MustParseAddrPort("10.0.0.2:4000")
)

// rig is a lane in front of one stage, which gives each name an alias and some
// addresses in rotation.
type rig struct {
	*Lane
	clock      time.Time
	expires    time.Time
	addrs      int
	generation atomic.Uint64
	tap        observe.Tap
	observed   atomic.Int32
	batch      batch
	out        [maxReply]byte
}

func newRig(guestRate int) *rig {
	list := new(groups.List)
	_ = list.Add(groups.Line{Networks: []groups.Network{{Prefix: netip.MustParsePrefix("127.0.0.0/8")}}})
	_ = list.Add(groups.Line{Networks: []groups.Network{{Prefix: netip.MustParsePrefix("10.0.0.0/8")}}, Group: "guests", Rate: &guestRate})
	classes := &groups.Table{Lists: []*groups.List{list}}
	classes.Update(nil)
	r := &rig{clock: time.Now(), expires: time.Now().Add(100 * time.Second), addrs: 3}
	r.tap = observe.Tap{Queue: observe.NewQueue("test", false), Observer: r}
	now := func() time.Time { return r.clock }
	r.Lane = New(NewCache(), r, classes, &pipeline.Cookies{Secrets: []pipeline.Secret{{1}}, Now: now}, now)
	return r
}

func (r *rig) Observe(*observe.Record) { r.observed.Add(1) }

func (r *rig) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	envelope := pipeline.Open(query, pipeline.Link{Transport: w.(*miss).Transport, Client: w.(*miss).Client, Idle: time.Minute, MaxSize: math.MaxUint16, Cookies: r.cookies})
	lease := &pipeline.Lease{
		Until: r.expires, Terms: []pipeline.Term{pipeline.While(&r.generation)},
		TTLs:     []pipeline.Countdown{{Answers: 1, Expires: r.expires, Most: 30}, {Answers: 1 + r.addrs, Expires: r.expires, Most: 999}},
		Rotation: pipeline.Rotation{Addrs: r.addrs, Turn: uint64(query.Id)},
	}
	reply := new(dns.Msg).SetReply(query)
	record := func(format string, args ...any) dns.RR {
		rr, _ := dns.NewRR(fmt.Sprintf(format, args...))
		return rr
	}
	reply.Answer = append(reply.Answer, record("%s %d CNAME edge.cdn.net.", query.Question[0].Name, lease.TTLs[0].TTL(r.clock)))
	for i := range r.addrs {
		reply.Answer = append(reply.Answer, record("edge.cdn.net. %d A 192.0.2.%d", lease.TTLs[1].TTL(r.clock), (i+int(query.Id))%r.addrs))
	}
	reply.Ns = append(reply.Ns, record("cdn.net. 5 NS ns.cdn.net."))
	wire, _, _ := envelope.Pack(reply)
	class := r.classes.Of(w.RemoteAddr().(*net.UDPAddr).AddrPort().Addr().Unmap())
	w.(Keeper).Keep(Offer{Reply: wire, MaxSize: math.MaxUint16, Lease: lease, Class: class, Taps: []observe.Tap{r.tap}})
	_, _ = w.Write(wire)
}

// hit returns nil if the lane does not answer.
func (r *rig) hit(packet []byte, from netip.AddrPort) []byte {
	r.read(&r.batch.queries[0], packet, from)
	r.batch.begin(r.Lane, 1, nil)
	n := r.batch.answer(r.Lane, 0, r.out[:])
	if n == 0 {
		return nil
	}
	r.batch.observe(0, r.out[:])
	return r.out[:n]
}

func (r *rig) miss(packet []byte, from netip.AddrPort) (reply []byte) {
	r.read(&r.batch.queries[0], packet, from)
	r.newMiss(&r.batch.queries[0], nil, net.UDPAddrFromAddrPort(from), func(wire []byte) error {
		reply = wire
		return nil
	}).serve()
	return reply
}

func packet(name string, id, size uint16, change ...func(*dns.Msg)) []byte {
	query := new(dns.Msg).SetQuestion(name, dns.TypeA)
	query.Id = id
	if size > 0 {
		query.SetEdns0(size, false)
	}
	for _, f := range change {
		f(query)
	}
	wire, _ := query.Pack()
	return wire
}

func TestAHitIsWhatTheHandlerWouldSay(t *testing.T) {
	r := newRig(0)
	r.miss(packet("WWW.shop.com.", 1, 1232), staff)
	for i, name := range []string{"www.shop.com.", "wWw.SHOP.cOm.", "www.shop.coM.", "www.shop.com."} {
		r.clock = r.clock.Add(24500 * time.Millisecond)
		p := packet(name, uint16(300+i), uint16(500+1000*i))
		got := bytes.Clone(r.hit(p, staff))
		if want := r.miss(p, staff); !bytes.Equal(got, want) {
			t.Errorf("%s gets %x, want %x", name, got, want)
		}
	}
	r.tap.Sync(time.Minute)
	if r.observed.Load() != 4 {
		t.Errorf("%d hits were observed", r.observed.Load())
	}
}

func withCookie(cookie string) func(*dns.Msg) {
	return func(m *dns.Msg) {
		m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: cookie}}
	}
}

func TestClientsShareAReplyButNotItsCookie(t *testing.T) {
	packets := [][]byte{
		packet("www.shop.com.", 1, 1232, withCookie("0123456789abcdef")),
		packet("www.shop.com.", 2, 1232),
		packet("www.shop.com.", 3, 1232, withCookie("fedcba98765432100102030405060708")),
	}
	for _, first := range packets {
		r := newRig(0)
		r.miss(first, guest)
		var got [][]byte
		for _, p := range packets {
			got = append(got, bytes.Clone(r.hit(p, otherGuest)))
		}
		for i, p := range packets {
			if want := r.miss(p, otherGuest); !bytes.Equal(got[i], want) {
				t.Errorf("%x gets %x, want %x", p, got[i], want)
			}
		}
		r.cookies.Required = true
		valid := packet("www.shop.com.", 1, 1232, withCookie(fmt.Sprintf("%x", got[0][len(got[0])-pipeline.CookieSize:])))
		if r.hit(packets[0], otherGuest) != nil || r.hit(valid, guest) != nil || r.hit(valid, otherGuest) == nil || r.hit(packets[1], guest) == nil {
			t.Error("a required cookie is not checked, or keeps the wrong queries off the lane")
		}
	}
}

func TestWhatTakesAReplyOffTheLane(t *testing.T) {
	usual := packet("www.shop.com.", 1, 1232)
	with := func(change func(*dns.Msg)) func(*rig) []byte {
		return func(r *rig) []byte { return r.hit(packet("www.shop.com.", 1, 1232, change), staff) }
	}
	for what, ask := range map[string]func(*rig) []byte{
		"another group":  func(r *rig) []byte { return r.hit(usual, guest) },
		"a stranger":     func(r *rig) []byte { return r.hit(usual, netip.MustParseAddrPort("192.0.2.1:1")) },
		"its end":        func(r *rig) []byte { r.clock = r.expires; return r.hit(usual, staff) },
		"a generation":   func(r *rig) []byte { r.generation.Add(1); return r.hit(usual, staff) },
		"disuse":         func(r *rig) []byte { r.cache.Age(); r.cache.Age(); return r.hit(usual, staff) },
		"a small buffer": func(r *rig) []byte { return r.hit(packet("www.shop.com.", 1, 600), staff) },
		"no EDNS":        func(r *rig) []byte { return r.hit(packet("www.shop.com.", 1, 0), staff) },
		"junk":           func(r *rig) []byte { return r.hit(append(slices.Clip(usual), 0), staff) },
		"the type":       with(func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAAAA }),
		"the class":      with(func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }),
		"RD":             with(func(m *dns.Msg) { m.RecursionDesired = false }),
		"CD":             with(func(m *dns.Msg) { m.CheckingDisabled = true }),
		"AD":             with(func(m *dns.Msg) { m.AuthenticatedData = true }),
		"DO":             with(func(m *dns.Msg) { m.IsEdns0().SetDo() }),
		"NSID":           with(func(m *dns.Msg) { m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_NSID{Code: dns.EDNS0NSID}} }),
	} {
		r := newRig(0)
		r.addrs = 40
		r.miss(usual, staff)
		if r.hit(usual, staff) == nil || ask(r) != nil {
			t.Errorf("%s makes no difference", what)
		}
	}
}

func TestATruncatedOrLongReplyIsNotKept(t *testing.T) {
	for _, size := range []uint16{512, 4096} {
		r := newRig(0)
		r.addrs = 100
		r.miss(packet("www.shop.com.", 1, size), staff)
		if r.cache.bytes.Load() != 0 {
			t.Errorf("the reply for a buffer of %d is kept", size)
		}
	}
}

func TestAGroupSharesRepliesButNotRates(t *testing.T) {
	r, p := newRig(5), packet("www.shop.com.", 1, 0)
	r.miss(p, guest)
	answered := 0
	for range 50 {
		if r.hit(p, guest) != nil {
			answered++
		}
	}
	if answered != 10 || r.hit(p, otherGuest) == nil {
		t.Errorf("%d of a burst were answered, or another guest suffers", answered)
	}
	r.classes.ByAddress = true
	r.classes.Update([]net.Addr{&net.IPNet{IP: net.IPv4(10, 0, 0, 9), Mask: net.CIDRMask(24, 32)}})
	r.clock = r.clock.Add(time.Minute)
	r.miss(p, guest)
	if r.hit(p, guest) == nil || r.hit(p, otherGuest) != nil {
		t.Error("a class that goes by address shares a reply, or keeps none")
	}
}

func TestAHitAllocatesNothing(t *testing.T) {
	r, p := newRig(1_000_000), packet("www.shop.com.", 1, 1232, withCookie("0123456789abcdef"))
	r.miss(p, guest)
	allocs := testing.AllocsPerRun(1000, func() {
		if r.hit(p, guest) == nil {
			t.Fatal("it is no hit")
		}
	})
	if allocs > 0 {
		t.Errorf("a hit makes %v allocations", allocs)
	}
}

func TestAFloodOfNamesStaysInBoundsAndSparesWhatIsInUse(t *testing.T) {
	c := NewCache()
	put := func(i int) *entry {
		e := &entry{key: fmt.Append(nil, i)}
		c.put(e)
		return e
	}
	const hot = 1000
	for i := range hot {
		e := put(i)
		get(c.set(e.key), e.key)
	}
	for i := range 200_000 {
		put(hot + i)
	}
	kept := 0
	for i := range hot {
		if key := fmt.Append(nil, i); get(c.set(key), key) != nil {
			kept++
		}
	}
	if c.bytes.Load() > maxBytes || c.displaced.Load() == 0 || kept < hot*7/10 {
		t.Errorf("%d bytes are held, %d entries were displaced, and %d in use are left", c.bytes.Load(), c.displaced.Load(), kept)
	}
	c.Age()
	c.Age()
	if c.bytes.Load() != 0 {
		t.Errorf("%d bytes are counted in an empty cache", c.bytes.Load())
	}
}

func FuzzParse(f *testing.F) {
	f.Add(packet("www.shop.com.", 1, 0))
	f.Add(packet("W\\.w.shop.com.", 1, 1232, func(m *dns.Msg) {
		m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: "0123456789abcdef"}}
	}))
	f.Fuzz(func(t *testing.T, packet []byte) {
		var q query
		var msg dns.Msg
		if q.parse(packet) && (msg.Unpack(packet) != nil || msg.Question[0].Qtype != q.qtype() || msg.IsTsig() != nil) {
			t.Errorf("%x is plain to the lane, and to miekg/dns it is\n%v", packet, &msg)
		}
	})
}
