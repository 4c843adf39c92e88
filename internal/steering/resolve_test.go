package steering

import (
	"context"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

var (
	shop      = table.Key{Name: "www.shop.com"}
	far, near = netip.MustParseAddr("128.66.0.1"), netip.MustParseAddr("128.66.1.1")
)

// rig is a stage whose table may have a nearer address for shop, and whose next stage
// leases all that it says.
type rig struct {
	*Stage
	block   *Block
	faults  monitor.Faults
	counted uint32
}

func giving(addr netip.Addr) worker.Lookup {
	return func(_ context.Context, name string, qtype uint16) (*dns.Msg, error) {
		reply := new(dns.Msg).SetReply(new(dns.Msg).SetQuestion(name+".", qtype))
		reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: name + ".", Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 100}, A: net.IP(addr.AsSlice())}}
		return reply, nil
	}
}

func newRig(t *testing.T) *rig {
	r := &rig{block: &Block{Zones: []string{""}, Owner: giving(far), Screened: giving(far)}}
	r.Stage = New(t.Context(), Config{
		Table: table.New(), Policy: &selector.Policy{TTL: time.Minute}, Now: time.Now,
		Faults:    func(table.Family, time.Time) monitor.Faults { return r.faults },
		Orders:    func() Orders { return nil },
		Following: func() bool { return false },
		Count:     func(_ string, _ netip.Addr, n uint32) bool { r.counted += n; return r.counted >= 3 },
		Repair:    func(table.Key) {}, Renew: func(table.Key) {}, Missing: func(table.Key) {},
		Busy: func(table.Key) bool { return false },
	}, []*Block{r.block}, nil)
	return r
}

func (r *rig) measure() {
	r.cfg.Table.Upsert(shop, func(record *table.Record) bool {
		record.Status, record.Checked = table.Ready, time.Now()
		reply, _ := giving(far)(context.Background(), shop.Name, dns.TypeA)
		record.Observe(table.ReadAnswer(reply, shop), time.Now())
		record.Candidates = nil
		for i, addr := range []netip.Addr{near, far} {
			record.Candidates = append(record.Candidates, table.Candidate{
				Addr: addr, Sources: []string{table.OwnerSource}, Target: shop.Name, Seen: time.Now(),
				Score: table.Score{Method: table.ICMP, RTT: time.Duration(10+70*i) * time.Millisecond},
				Proof: table.Proof{State: table.Proven, At: time.Now(), Until: time.Now().Add(time.Hour)},
			})
		}
		return true
	})
}

func (r *rig) resolve(t *testing.T, want pipeline.Reason) *pipeline.Lease {
	t.Helper()
	next := pipeline.StageFunc(func(context.Context, pipeline.Query) (pipeline.Result, error) {
		return pipeline.Result{Reply: new(dns.Msg), Why: pipeline.Cached, Lease: new(pipeline.Lease)}, nil
	})
	q := pipeline.Query{Msg: new(dns.Msg).SetQuestion("www.shop.com.", dns.TypeA), Asked: "www.shop.com."}
	result, err := r.Resolve(t.Context(), q, r.block, next)
	if err != nil || result.Why != want || result.Lease == nil || !result.Lease.Holds(time.Now()) {
		t.Fatalf("got %+v, %v, want a lease of what is %s", result, err, want)
	}
	return result.Lease
}

func TestWhatEndsTheLeaseOfASteeredAnswer(t *testing.T) {
	withhold := func(addr netip.Addr) func(*rig) {
		return func(r *rig) { r.cfg.Table.Withhold(netip.AddrPortFrom(addr, 443), shop.Name) }
	}
	for what, c := range map[string]struct {
		change func(*rig)
		ends   bool
	}{
		"a review":                  {func(r *rig) { r.review() }, false},
		"doubt of another address":  {withhold(netip.MustParseAddr("128.66.2.1")), false},
		"a flush of another name":   {func(r *rig) { r.Flush(func(string) bool { return false }) }, false},
		"doubt of its address":      {withhold(near), true},
		"a flush":                   {func(r *rig) { r.Flush(func(string) bool { return true }) }, true},
		"a new measurement":         {(*rig).measure, true},
		"the end of the record":     {func(r *rig) { r.cfg.Table.Remove(shop) }, true},
		"ECH":                       {func(r *rig) { r.SawECH(shop.Name) }, true},
		"a fault of our network":    {func(r *rig) { r.faults = monitor.Faults{ICMP: true, TCP: true}; r.review() }, true},
		"an owner that has gone":    {func(*rig) { time.Sleep(100*time.Second + grace) }, true},
		"a block that has gone":     {func(r *rig) { r.SetBlocks(nil); r.review() }, true},
		"an owner's TTL, in itself": {func(*rig) { time.Sleep(101 * time.Second) }, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			r.measure()
			lease := r.resolve(t, pipeline.Steered)
			c.change(r)
			if lease.Holds(time.Now()) == c.ends {
				t.Errorf("%s ends it: %v", what, !c.ends)
			}
		})
	}
}

func TestTheLeaseOfAPassedAnswerEndsWhenItCanBeSteered(t *testing.T) {
	r := newRig(t)
	lease := r.resolve(t, pipeline.Cached)
	endpoint := netip.AddrPortFrom(near, 443)
	r.cfg.Table.Withhold(endpoint, shop.Name)
	if !lease.Holds(time.Now()) {
		t.Error("doubt of an address ends that of a name with no record")
	}
	r.measure()
	if lease.Holds(time.Now()) {
		t.Error("it outlives the first measurement")
	}
	lease = r.resolve(t, pipeline.Cached)
	r.cfg.Table.Release(endpoint)
	if lease.Holds(time.Now()) {
		t.Error("it outlives the doubt")
	}
	r.resolve(t, pipeline.Steered)
}

func TestRepeatsCountAsQueriesDo(t *testing.T) {
	r := newRig(t)
	r.measure()
	lease := r.resolve(t, pipeline.Steered)
	for _, n := range []uint32{1, 40} {
		for _, repeat := range lease.Repeats {
			repeat(netip.IPv6Loopback(), time.Now(), n)
		}
	}
	if inUse := r.InUse(); r.counted != 42 || inUse[0].Queries != uint64(r.counted) {
		t.Errorf("%d count towards popularity, and the use is %+v", r.counted, inUse)
	}
}

func TestAPlanIsListedAsNewOnce(t *testing.T) {
	r := newRig(t)
	r.measure()
	r.resolve(t, pipeline.Steered)
	if first, second := r.Replanned(), r.Replanned(); len(first) != 1 || !first[0].Plan.Steered() || len(second) != 0 {
		t.Errorf("got %v and then %v", first, second)
	}
}

func TestTheTableGoesByAViewThatDoesNotHideTheName(t *testing.T) {
	local := func(context.Context, string, uint16) (*dns.Msg, error) { return nil, worker.ErrLocal }
	missing := func(context.Context, string, uint16) (*dns.Msg, error) {
		return &dns.Msg{MsgHdr: dns.MsgHdr{Rcode: dns.RcodeNameError}}, nil
	}
	for _, hiding := range []worker.Lookup{local, missing, giving(netip.IPv4Unspecified()), giving(netip.MustParseAddr("10.0.0.1"))} {
		block := func(view string, lookup worker.Lookup) *Block {
			return &Block{Zones: []string{""}, View: view, Owner: lookup, Screened: lookup}
		}
		hidden, first, second := block("", hiding), block("a", giving(far)), block("b", giving(near))
		for _, order := range [][]*Block{{hidden, first, second}, {second, first, hidden}} {
			r := newRig(t)
			r.SetBlocks(order)
			if reply, err := r.Lookup(t.Context(), shop.Name, dns.TypeA); err != nil || !table.ReadAnswer(reply, shop).Has(far) {
				t.Errorf("got %v, %v", reply, err)
			}
		}
	}
}
