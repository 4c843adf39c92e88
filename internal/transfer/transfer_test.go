package transfer

import (
	"errors"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

func TestACheck(t *testing.T) {
	const full = "3 x|y 3"
	for name, c := range map[string]struct{ soa, ixfr, axfr, asked, held, cause string }{
		"the same serial":          {soa: "1", asked: "SOA", held: "a"},
		"an older serial":          {soa: "0", asked: "SOA", held: "a", cause: "serial 0 is behind ours, 1"},
		"older, by wrapping":       {soa: "4000000000", asked: "SOA", held: "a", cause: "behind"},
		"one step":                 {"2", "2 1 a 2 B 2", "", "SOA IXFR", "b", ""},
		"a record a message":       {"2", "2|1|2|b|2", "", "SOA IXFR", "a b", ""},
		"steps that undo":          {"3", "3 1 a 2 b 2 b 3 a c 3", "", "SOA IXFR", "a c", ""},
		"a full copy for an IXFR":  {"3", full, "", "SOA IXFR", "x y", ""},
		"other zones' records":     {"3", `3 x bank.test. xcampus.test. x\.campus.test. 3`, "", "SOA IXFR", "x", ""},
		"no IXFR":                  {"3", "NOTIMP", full, "SOA IXFR AXFR", "x y", ""},
		"a deletion of nothing":    {"3", "3 1 z 3 3", full, "SOA IXFR AXFR", "x y", ""},
		"from another version":     {"3", "3 2 3 b 3", full, "SOA IXFR AXFR", "x y", ""},
		"a missing step":           {"3", "3 1 2 b 3", full, "SOA IXFR AXFR", "x y", ""},
		"only the SOA":             {"3", "3", full, "SOA IXFR AXFR", "x y", ""},
		"the SOA twice":            {"3", "3 3", full, "SOA IXFR AXFR", "x y", ""},
		"queries are refused":      {"REFUSED", "1", "", "SOA IXFR", "a", ""},
		"all is refused":           {"REFUSED", "REFUSED", "REFUSED", "SOA IXFR AXFR", "a", "198.18.0.1: it answered REFUSED"},
		"no authority":             {soa: "x", asked: "SOA", held: "a", cause: "not an authority"},
		"cut short":                {"3", "3 1 a", "3 x", "SOA IXFR AXFR", "a", "before the end"},
		"a failure on the way":     {"3", "3 x|SERVFAIL", "", "SOA IXFR", "a", "SERVFAIL"},
		"no opening SOA":           {"3", "x 3", "x 3", "SOA IXFR AXFR", "a", "does not begin"},
		"changed on the way":       {"3", "3 x 4", "", "SOA IXFR", "a", "serial 4 is out of place"},
		"more after the end":       {"3", "3 x 3 y", "", "SOA IXFR", "a", "follow the end"},
		"endless records":          {"3", "3|x y z|...", "", "SOA IXFR", "a", "more than 100 records"},
		"endless empty messages":   {"3", "3 x||...", "", "SOA IXFR", "a", "more than 10000 bytes"},
		"silence in a transfer":    {"3", "3 x|wait", "", "SOA IXFR", "a", "silent for 30s"},
		"silence for the SOA":      {soa: "wait", asked: "SOA", held: "a", cause: "within 5s"},
		"an answer with no record": {"3", "", "", "SOA IXFR AXFR", "a", "no records"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := new(primaries)
				p.set(first, script{dns.TypeSOA: c.soa, dns.TypeIXFR: c.ixfr, dns.TypeAXFR: c.axfr})
				f, n := holding(p, Config{Limits: Limits{Records: 100, Bytes: 10000}})
				err := f.check(t.Context())
				if asked := p.questions(); asked != c.asked || n.String() != c.held || !says(err, c.cause) || n.draft != nil {
					t.Errorf("asked %s, holds %q, error %v", asked, n, err)
				}
				if serial := f.State().SOA.Serial; (serial == 1) != (c.held == "a") {
					t.Errorf("the serial is %d", serial)
				}
			})
		})
	}
}

func TestASlowTransferAndARefusedOneLeaveTheCopy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := new(primaries)
		p.set(first, script{dns.TypeSOA: "2", dns.TypeIXFR: "2 x|wait"})
		f, n := holding(p, Config{Limits: Limits{Time: 10 * time.Second}})
		if err := f.check(t.Context()); !says(err, "took more than 10s") {
			t.Error(err)
		}
		p.set(first, script{dns.TypeSOA: "2", dns.TypeIXFR: "2 x 2"})
		n.refusal = errors.New("it has shrunk")
		if err := f.check(t.Context()); !says(err, "it has shrunk") || f.State().SOA.Serial != 1 || n.draft != nil {
			t.Error(err, f.State())
		}
	})
}

func TestOnePrimaryMakesUpForAnother(t *testing.T) {
	good, broken := script{dns.TypeSOA: "2", dns.TypeIXFR: "2 x 2"}, script{dns.TypeSOA: "2", dns.TypeIXFR: "2 y"}
	stale := script{dns.TypeSOA: "1"}
	for name, c := range map[string]struct {
		first, second script
		held, cause   string
	}{
		"down": {nil, good, "x", ""}, "silent": {script{dns.TypeSOA: "wait"}, good, "x", ""},
		"stale": {stale, good, "x", ""}, "broken": {broken, good, "x", ""},
		"broken beside a stale one": {broken, stale, "a", "before the end"},
	} {
		synctest.Test(t, func(t *testing.T) {
			p := new(primaries)
			p.set(first, c.first)
			p.set(second, c.second)
			f, n := holding(p, Config{Primaries: []netip.AddrPort{first, second}})
			if err := f.check(t.Context()); n.String() != c.held || !says(err, c.cause) {
				t.Errorf("%s: holds %q, error %v", name, n, err)
			}
		})
	}
}

func TestTheTimers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := new(primaries)
		p.set(first, script{dns.TypeSOA: "1"})
		f, n := holding(p, Config{})
		run(t, f)
		after := func(d time.Duration, want string) {
			t.Helper()
			time.Sleep(d)
			synctest.Wait()
			if asked := p.questions(); asked != want {
				t.Fatalf("after %v, asked %q, want %q", d, asked, want)
			}
		}
		after(599*time.Second, "SOA")
		after(time.Second, "SOA")
		p.set(first, script{dns.TypeSOA: "SERVFAIL"})
		after(659*time.Second, "SOA")
		after(time.Second, "SOA")
		time.Sleep((3600 - 661) * time.Second)
		if s := f.State(); s.Expired || !says(s.Err, "SERVFAIL") {
			t.Errorf("a second before the expiry: %+v", s)
		}
		time.Sleep(time.Second)
		if !f.State().Expired {
			t.Error("it has not expired")
		}
		p.set(first, script{dns.TypeSOA: "0", dns.TypeAXFR: "0 x 0"})
		time.Sleep(maxRetryWithout + time.Second)
		if s := f.State(); s.Expired || s.Err != nil || s.Fulls != 1 || n.String() != "x" {
			t.Errorf("a serial that was set back is not taken after the expiry: %+v", s)
		}
	})
}

func TestTimersAreBounded(t *testing.T) {
	none, most := new(dns.SOA), &dns.SOA{Refresh: 1<<32 - 1, Retry: 1<<32 - 1, Expire: 1<<32 - 1}
	got := [...]time.Duration{refresh(none), retry(none), expire(none), refresh(most), retry(most), expire(most)}
	if got != [...]time.Duration{time.Second, time.Second, 2 * time.Second, maxRefresh, maxRetry, maxExpire} {
		t.Error(got)
	}
}

func TestNotify(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := new(primaries)
		p.set(first, script{dns.TypeSOA: "1"})
		p.set(second, script{dns.TypeSOA: "wait"})
		f, n := holding(p, Config{Primaries: []netip.AddrPort{first, second}})
		run(t, f)
		time.Sleep(time.Second)
		p.set(first, script{dns.TypeSOA: "2", dns.TypeIXFR: "2 x 2"})
		if reply, err := Notify(new(dns.Msg).SetNotify("other.test."), nil, first.Addr()); reply != nil || err != nil {
			t.Errorf("another zone's is taken: %v", err)
		}
		if reply, err := Notify(new(dns.Msg).SetNotify(zone), nil, netip.MustParseAddr("198.18.0.9")); reply != nil || !says(err, "not a primary") {
			t.Errorf("a stranger's is taken: %v", err)
		}
		time.Sleep(time.Second)
		p.questions()
		for range 1000 {
			if reply, err := Notify(new(dns.Msg).SetNotify("CAMPUS.test."), nil, first.Addr()); reply == nil || err != nil {
				t.Fatal(err)
			}
		}
		time.Sleep(3 * minGap)
		if asked := p.questions(); n.String() != "x" || len(asked) > len("SOA SOA IXFR SOA SOA") {
			t.Errorf("while one primary is silent, it asked %s and holds %q", asked, n)
		}
	})
}

func FuzzReceiver(f *testing.F) {
	for _, seed := range []string{"3 x y 3", "3 1 a 2 b 2 b 3 a c 3", "1", "3 3", "3 1 3 3 3"} {
		packet, _ := (&dns.Msg{Answer: records(seed)}).Pack()
		f.Add(packet, true)
		f.Add(packet, false)
	}
	f.Fuzz(func(t *testing.T, packet []byte, incremental bool) {
		n, msg := new(names), new(dns.Msg)
		r := &receiver{zone: zone, consumer: n}
		if incremental {
			r.since = records("1")[0].(*dns.SOA)
		}
		_ = msg.Unpack(packet)
		for _, rr := range msg.Answer {
			if r.take(rr) != nil {
				break
			}
		}
		for name := range n.draft {
			if !dns.IsSubDomain(zone, name) {
				t.Errorf("%s is not in the zone", name)
			}
		}
		if r.expect == nothing && !r.begun && !incremental {
			t.Error("an AXFR has ended with nothing begun")
		}
	})
}
