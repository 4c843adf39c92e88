package recursor

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

func TestTTLCountsDownAndThenTheAnswerIsFresh(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.plain.add("alias 1000 CNAME www")
		r := w.start(Config{})
		expect(t, r, "alias.plain.example A", "NOERROR www.plain.example. 192.0.2.2")
		w.plain.remove("www.plain.example.").add("www 300 A 192.0.2.8")
		time.Sleep(100 * time.Second)
		reply := expect(t, r, "alias.plain.example A", "NOERROR www.plain.example. 192.0.2.2")
		if alias, address := reply.Answer[0].Header().Ttl, reply.Answer[1].Header().Ttl; alias != 900 || address != 200 {
			t.Errorf("the TTLs are %d and %d", alias, address)
		}
		time.Sleep(200 * time.Second)
		expect(t, r, "alias.plain.example A", "NOERROR www.plain.example. 192.0.2.8")
	})
}

func TestLifetimes(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.plain.add("long 9999999 A 192.0.2.3", "zero 0 A 192.0.2.4")
		w.signed.signFor = 100 * time.Second
		for _, c := range []struct {
			cfg  Config
			text string
			ttl  uint32
		}{
			{Config{}, "long.plain.example A", 86400},
			{Config{MaxTTL: time.Minute}, "www.plain.example A", 60},
			{Config{}, "zero.plain.example A", 0},
			{Config{MinTTL: time.Minute}, "zero.plain.example A", 60},
			{Config{}, "none.plain.example A", 60},
			{Config{MinTTL: time.Hour}, "www.signed.example A", 100},
		} {
			r := w.start(c.cfg)
			reply := r.Resolve(t.Context(), question(c.text))
			if ttl := append(reply.Answer, reply.Ns...)[0].Header().Ttl; ttl != c.ttl {
				t.Errorf("%s: the TTL is %d, want %d", c.text, ttl, c.ttl)
			}
			w.drain()
			r.Resolve(t.Context(), question(c.text))
			if sent := w.drain(); (sent == nil) != (c.ttl > 0) {
				t.Errorf("%s: asked again, it sent %q", c.text, sent)
			}
		}
	})
}

func TestIdenticalQuestionsShareOneResolution(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.serve(tldAddr, delayed(w.tld.answer, 50*time.Millisecond))
		r := w.start(Config{})
		var clients sync.WaitGroup
		for i := range 100 {
			clients.Go(func() { expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2") })
			clients.Go(func() { expect(t, r, fmt.Sprint(i, ".plain.example A"), "NXDOMAIN") })
		}
		clients.Wait()
		sent := w.drain()
		if name, zone := count(sent, " www.plain.example. A"), count(sent, " plain.example. A"); name != 1 || zone != 1 {
			t.Errorf("the name was asked %d times and its delegation %d", name, zone)
		}
	})
}

func TestClientThatLeavesDoesNotEndTheResolution(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.serve(plainAddr, delayed(w.plain.answer, 200*time.Millisecond))
		r := w.start(Config{})
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		defer cancel()
		if reply := r.Resolve(ctx, question("www.plain.example A")); reply.Rcode != dns.RcodeServerFailure {
			t.Errorf("got %v", reply)
		}
		expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
		if n := count(w.drain(), plainAddr); n != 1 {
			t.Errorf("the zone was asked %d times", n)
		}
	})
}

func TestNameInUseIsPrefetched(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r := w.start(Config{})
		for range 100 {
			expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
			time.Sleep(10 * time.Second)
		}
		if misses, asked := w.counted("cache miss"), count(w.drain(), plainAddr); misses != 1 || asked != 4 {
			t.Errorf("%d misses and %d queries to the zone", misses, asked)
		}
	})
}

func TestStaleAnswerOnlyWhileServersAreDown(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		r, strict := w.start(Config{}), w.start(Config{MaxStale: -1})
		expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
		expect(t, r, "none.plain.example A", "NXDOMAIN")
		expect(t, strict, "www.plain.example A", "NOERROR 192.0.2.2")
		w.serve(plainAddr, dead)
		time.Sleep(time.Hour)

		start := time.Now()
		reply := expect(t, r, "www.plain.example A", "NOERROR ede=3 192.0.2.2")
		if took, ttl := time.Since(start), reply.Answer[0].Header().Ttl; took != staleAfter || ttl != staleTTL {
			t.Errorf("after %v, a TTL of %d", took, ttl)
		}
		expect(t, r, "none.plain.example A", "NXDOMAIN ede=19")
		expect(t, strict, "www.plain.example A", "SERVFAIL ede=22")

		w.serve(plainAddr, w.plain.remove("www.plain.example.").answer)
		time.Sleep(failureTTL)
		expect(t, r, "www.plain.example A", "NXDOMAIN")
		w.serve(plainAddr, dead)
		time.Sleep(DefaultMaxStale + time.Minute)
		expect(t, r, "www.plain.example A", "SERVFAIL ede=22")
	})
}

func TestStaleAnswerNeverHidesABogusOneOrOutlivesItsSignature(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.signed.signFor = time.Hour
		w.signed.add("other 300 A 192.0.2.5")
		r := w.start(Config{})
		expect(t, r, "www.signed.example A", "NOERROR 192.0.2.1")
		expect(t, r, "other.signed.example A", "NOERROR 192.0.2.5")
		time.Sleep(10 * time.Minute)
		w.serve(signedAddr, edited(w.signed.answer, forge))
		expect(t, r, "www.signed.example A", "SERVFAIL ede=6")
		w.serve(signedAddr, dead)
		time.Sleep(time.Minute)
		expect(t, r, "www.signed.example A", "SERVFAIL ede=22")
		expect(t, r, "other.signed.example A do", "NOERROR ad ede=3 192.0.2.5")
		time.Sleep(time.Hour)
		expect(t, r, "other.signed.example A do", "SERVFAIL ede=22")
	})
}

func TestFailureIsRemembered(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.serve(plainAddr, edited(w.plain.answer, func(reply *dns.Msg) { reply.Rcode = dns.RcodeServerFailure }))
		r := w.start(Config{})
		expect(t, r, "www.plain.example A", "SERVFAIL ede=22")
		w.serve(plainAddr, w.plain.answer)
		expect(t, r, "www.plain.example A", "SERVFAIL ede=22")
		time.Sleep(failureTTL)
		expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
	})
}

func TestFlush(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.plain.add("a.www A 192.0.2.3", "xwww A 192.0.2.4")
		r := w.start(Config{})
		asked := func() (asked string) {
			for _, name := range []string{"www", "a.www", "xwww"} {
				w.drain()
				r.Resolve(t.Context(), question(name+".plain.example A"))
				if w.drain() != nil {
					asked += name + " "
				}
			}
			return asked
		}
		asked()
		if n, again := r.Flush("WWW.plain.example", false), asked(); n != 1 || again != "www " {
			t.Errorf("flushing a name dropped %d entries, and %q was asked again", n, again)
		}
		if n, again := r.Flush("www.plain.example.", true), asked(); n != 2 || again != "www a.www " {
			t.Errorf("flushing a subtree dropped %d entries, and %q was asked again", n, again)
		}

		expect(t, r, "new.signed.example A", "NXDOMAIN")
		w.signed.add("new A 192.0.2.9")
		r.Flush("new.signed.example", false)
		expect(t, r, "new.signed.example A", "NOERROR 192.0.2.9")

		r.Flush("", true)
		w.drain()
		expect(t, r, "www.plain.example A", "NOERROR 192.0.2.2")
		if count(w.drain(), " . NS") != 1 {
			t.Error("flushing everything left the root's servers")
		}
	})
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// The records are of the kinds that take the most memory for their size in a packet.
func TestCacheStaysWithinItsSize(t *testing.T) {
	const size = 2 << 20
	inWorld(t, func(t *testing.T, w *world) {
		w.plain.add("* A 192.0.2.9", "* TXT"+strings.Repeat(` ""`, 500))
		for i := range 13 {
			w.plain.add(fmt.Sprintf("@ NS %d%s", i, strings.Repeat("n", 50)))
		}
		// Every name under "many" is a zone with its own servers.
		w.delegate(w.tld, newZone("many.example.", false), "198.18.1.1")
		w.serve("198.18.1.1", func(query *dns.Msg, _ bool) *dns.Msg {
			reply, name := new(dns.Msg).SetReply(query), query.Question[0].Name
			reply.Ns, reply.Extra = []dns.RR{record(name, "@ NS ns")}, []dns.RR{record(name, "ns A 198.18.1.2")}
			return reply
		})
		w.serve("198.18.1.2", func(query *dns.Msg, _ bool) *dns.Msg { return new(dns.Msg).SetRcode(query, dns.RcodeRefused) })
		before := liveHeap()
		r := w.start(Config{CacheSize: size})
		for i := range 3000 {
			for _, text := range []string{".plain.example A", ".plain.example TXT", ".many.example A"} {
				r.Resolve(t.Context(), question(fmt.Sprint(i, text)))
			}
			w.drain()
		}
		synctest.Wait()
		usage, heap := r.Usage(), liveHeap()-before
		t.Logf("%d entries, counted as %d bytes, hold %d bytes of a limit of %d", usage.Entries, usage.Bytes, heap, size)
		if usage.Bytes > size || heap > size || usage.Bytes < size/2 {
			t.Error("the cache is over its limit, or was not filled")
		}
		runtime.KeepAlive(r)
	})
}

func BenchmarkCacheHit(b *testing.B) {
	r, query := newWorld(b).start(Config{}), question("www.signed.example A")
	r.cfg.Observe = func(Event) {}
	b.ReportAllocs()
	for b.Loop() {
		if reply := r.Resolve(context.Background(), query); len(reply.Answer) != 1 {
			b.Fatal(reply)
		}
	}
}
