package pools

import (
	"context"
	"math"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
)

// fakes are resolvers that behave as their names say.
type fakes struct {
	mu    sync.Mutex
	times map[string][]time.Time
	names map[string]bool
}

func (f *fakes) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	name := query.Question[0].Name
	f.mu.Lock()
	f.times[server.Name], f.names[name] = append(f.times[server.Name], time.Now()), true
	f.mu.Unlock()
	reply := new(dns.Msg).SetReply(query)
	switch server.Name {
	case "dead":
		<-ctx.Done()
		return nil, ctx.Err()
	case "refusing":
		reply.Rcode = dns.RcodeRefused
	case "lying":
		reply.Answer = []dns.RR{&dns.A{Hdr: rrHeader(name, dns.TypeA), A: []byte{203, 0, 113, 1}}}
	case "slow":
		reply.Answer = []dns.RR{&dns.A{Hdr: rrHeader(name, dns.TypeA), A: probeAddress}}
		return reply, clock.System{}.Sleep(ctx, 2*time.Second)
	}
	return reply, nil
}

func fakeProber(names ...string) (Prober, *fakes) {
	f := &fakes{times: map[string][]time.Time{}, names: map[string]bool{}}
	p := Prober{Zone: testZone, Probes: 200, Rate: 10, Network: f, Clock: clock.System{}}
	for _, name := range names {
		server, _ := dnsclient.ParseServer("tls://" + name + "@192.0.2.1")
		p.Resolvers = append(p.Resolvers, dnsclient.Labelled{Label: name, Server: server})
	}
	return p, f
}

func TestProberKeepsItsPaceAmongFailures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, f := fakeProber("dead", "refusing", "lying", "slow")
		var log Log
		if err := p.Run(t.Context(), &log); err != nil {
			t.Fatal(err)
		}
		sent := 0
		for i, want := range []string{"no reply in 5s", "the reply was REFUSED", "the answer did not come from our server", ""} {
			got := log.targets[i]
			sent += got.Sent
			if got.Error != want || (got.Sent == 200) != (want == "") || (got.Answered == 200) != (want == "") {
				t.Errorf("got %+v, want %q", got, want)
			}
		}
		if len(f.names) != sent {
			t.Errorf("%d probes had %d names", sent, len(f.names))
		}
		for i, at := range f.times["slow"][1:] {
			if gap := at.Sub(f.times["slow"][i]); (gap - 100*time.Millisecond).Abs() > time.Millisecond {
				t.Fatalf("probe %d came after %v", i+2, gap)
			}
		}
	})
}

func TestInterruptedProbesAreNoFailures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, _ := fakeProber("slow")
		ctx, cancel := context.WithTimeout(t.Context(), 2950*time.Millisecond)
		defer cancel()
		var log Log
		if err := p.Run(ctx, &log); err != nil || log.targets[0].Sent != 10 || log.targets[0].Answered != 10 {
			t.Errorf("got %+v, %v", log.targets, err)
		}
	})
}

func TestNoAnswerPointsAtTheDelegation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, _ := fakeProber("refusing", "dead")
		if err := p.Run(t.Context(), new(Log)); err == nil || !strings.Contains(err.Error(), "REFUSED); check that "+testZone) {
			t.Errorf("got %v", err)
		}
	})
}

func TestBadSettingsSendNothing(t *testing.T) {
	for i, spoil := range []func(*Prober){
		func(p *Prober) { p.Rate = math.NaN() }, func(p *Prober) { p.Rate = 51 }, func(p *Prober) { p.Zone = "" },
		func(p *Prober) { p.Probes = 0 }, func(p *Prober) { p.Probes = maxProbes + 1 }, func(p *Prober) { p.Resolvers = nil },
	} {
		p, f := fakeProber("slow")
		spoil(&p)
		if err := p.Run(t.Context(), new(Log)); err == nil || len(f.names) > 0 {
			t.Errorf("case %d: got %v after %d probes", i, err, len(f.names))
		}
	}
}
