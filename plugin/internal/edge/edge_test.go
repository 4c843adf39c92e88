package edge

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	_ "github.com/coredns/coredns/plugin/bind"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/plugin/internal/chain"
)

// started is the block that last had the directive answer.
var started *dnsserver.Config

// answer does what the first label of the name says.
func answer(_ context.Context, q pipeline.Query) (pipeline.Result, error) {
	reply := new(dns.Msg).SetReply(q.Msg)
	switch label, _, _ := strings.Cut(q.Asked, "."); label {
	case "fail":
		return pipeline.Result{}, errors.New("no upstream")
	case "drop":
		return pipeline.Result{}, nil
	case "spoil":
		reply.Answer = []dns.RR{&dns.CNAME{Hdr: dns.RR_Header{Name: "not qualified"}}}
	case "long":
		for range 50 {
			reply.Answer = append(reply.Answer, &dns.A{Hdr: dns.RR_Header{Name: q.Asked, Rrtype: dns.TypeA}, A: net.IPv4zero})
		}
	}
	return pipeline.Result{Reply: reply, Why: pipeline.Local}, nil
}

func TestMain(m *testing.M) {
	dnsserver.Directives = []string{"bind", Directive, "answer"}
	caddy.Quiet, dnsserver.Quiet = true, true
	plugin.Register("answer", func(c *caddy.Controller) error {
		Guard(c)
		started = dnsserver.GetConfig(c)
		started.AddPlugin(func(plugin.Handler) plugin.Handler { return chain.Handler{Stage: pipeline.StageFunc(answer)} })
		return nil
	})
	os.Exit(m.Run())
}

func corefile(bind string) caddy.Input {
	return caddy.CaddyfileInput{ServerTypeName: "dns", Contents: []byte(".:0 {\nbind " + bind + "\nanswer\n}")}
}

func start(t *testing.T) (*caddy.Instance, *block) {
	instance, err := caddy.Start(corefile("127.0.0.1"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = instance.Stop(), instance.ShutdownCallbacks() })
	return instance, started.Handler(Directive).(*block)
}

// client takes a reply in either form, and notes which.
type client struct {
	dns.ResponseWriter
	reply  *dns.Msg
	packed bool
}

func (c *client) WriteMsg(reply *dns.Msg) error {
	c.reply = reply
	return nil
}

func (c *client) Write(wire []byte) (int, error) {
	c.reply, c.packed = new(dns.Msg), true
	return len(wire), c.reply.Unpack(wire)
}

func ask(t *testing.T, b *block, scheme, name string) *client {
	var addr net.Addr = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}
	if scheme == "dns" || scheme == "quic" {
		addr = &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}
	}
	c, query := &client{ResponseWriter: chain.Unconnected(addr, addr)}, new(dns.Msg).SetQuestion(name, dns.TypeA)
	ctx := context.WithValue(t.Context(), dnsserver.Key{}, &dnsserver.Server{Addr: scheme + "://:0"})
	if rcode, err := b.ServeDNS(ctx, request.NewScrubWriter(query, c), query); err != nil || !plugin.ClientWrite(rcode) {
		t.Fatalf("got %d, %v", rcode, err)
	}
	return c
}

func TestEachTransportGetsItsFormOfAReply(t *testing.T) {
	_, b := start(t)
	for scheme, packed := range map[string]bool{"dns": true, "tls": true, "https": false, "quic": false} {
		c := ask(t, b, scheme, "Long.test.")
		if c.packed != packed || c.reply.Truncated != (scheme == "dns") || c.reply.Answer[0].Header().Name != "Long.test." {
			t.Errorf("%s gets, packed %v:\n%v", scheme, c.packed, c.reply)
		}
	}
}

func TestEveryOutcomeIsAnsweredAndCounted(t *testing.T) {
	_, b := start(t)
	for name, why := range map[string]pipeline.Reason{"a.": pipeline.Local, "fail.": pipeline.Failed, "spoil.": pipeline.Failed, "drop.": pipeline.Refused} {
		SyncCounts()
		counter := answered.WithLabelValues("default", string(why))
		before := testutil.ToFloat64(counter)
		reply := ask(t, b, "dns", name).reply
		SyncCounts()
		if (reply == nil) != (why == pipeline.Refused) || reply != nil && (reply.Rcode == dns.RcodeServerFailure) != (why == pipeline.Failed) || testutil.ToFloat64(counter) != before+1 {
			t.Errorf("%s is not counted as %s, or gets\n%v", name, why, reply)
		}
	}
}

func TestAFullPipelineDropsQueriesOrFailsThem(t *testing.T) {
	_, b := start(t)
	before := testutil.ToFloat64(refusedForLoad)
	b.load.all.Store(maxInFlight)
	if ask(t, b, "dns", "a.").reply != nil || ask(t, b, "tls", "a.").reply.Rcode != dns.RcodeServerFailure || testutil.ToFloat64(refusedForLoad) != before+2 {
		t.Error("one too many is answered, or not counted")
	}
	if !strings.Contains(strings.Join(Problems(), ""), "Too many queries") {
		t.Errorf("the problems are %q", Problems())
	}
	b.load.all.Add(-1)
	if ask(t, b, "dns", "a.").reply == nil {
		t.Error("the last that fits is dropped")
	}
}

func TestAFloodOfSlowQueriesLeavesRoomForOtherClients(t *testing.T) {
	for _, flooders := range []int{1, 100} {
		var l load
		for i := range 10 * maxInFlight {
			if own, room := l.enter(netip.AddrFrom4([4]byte{10, 0, 0, byte(i % flooders)})); !room {
				l.leave(own)
			}
		}
		admitted := 0
		for i := range 200 {
			if _, room := l.enter(netip.AddrFrom4([4]byte{10, 1, 0, byte(i)})); room {
				admitted++
			}
		}
		// One in 300 shares its place with one of a hundred flooders.
		if admitted < 190 || l.all.Load() < shareFrom {
			t.Errorf("beside %d flooders, %d of 200 others get in, and %d queries in all", flooders, admitted, l.all.Load())
		}
	}
}

func TestAFailedReloadLeavesNothingRunning(t *testing.T) {
	instance, b := start(t)
	if _, err := instance.Restart(corefile("203.0.113.77")); err == nil {
		t.Fatal("it bound an address that this host does not have")
	}
	running.Lock()
	defer running.Unlock()
	if len(running.instances) != 1 || running.instances[0] != b.instance {
		t.Errorf("%d instances are running", len(running.instances))
	}
}
