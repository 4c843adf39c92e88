//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
)

const (
	feedZone    = "feed.rpz."
	primaryAddr = "127.0.0.1:5304"
	// afterChange is how long answer times are still taken once a change is in force.
	afterChange = time.Second
)

// primary serves a policy zone. Each version after the first blocks one more site.
type primary struct {
	listed, firstSite int
	serial, full      atomic.Uint32 // full counts the transfers of the whole zone
}

func (p *primary) site(serial uint32) string { return siteName(p.firstSite + int(serial)) }

func feedSOA(serial uint32) dns.RR {
	return &dns.SOA{Hdr: dns.RR_Header{Name: feedZone, Rrtype: dns.TypeSOA, Class: dns.ClassINET}, Ns: "ns.", Mbox: "root.", Serial: serial, Refresh: ttl, Retry: ttl, Expire: 10 * ttl}
}

func feedEntry(name string) dns.RR {
	return &dns.CNAME{Hdr: dns.RR_Header{Name: name + "." + feedZone, Rrtype: dns.TypeCNAME, Class: dns.ClassINET, Ttl: ttl}, Target: "."}
}

func (p *primary) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	const perMessage = 500
	serial, reply := p.serial.Load(), new(dns.Msg).SetReply(query)
	reply.Authoritative, reply.Compress = true, true
	send := func(records ...dns.RR) {
		reply.Answer = append(reply.Answer, records...)
		if len(reply.Answer) >= perMessage || len(records) == 0 {
			_ = w.WriteMsg(reply) // the server under test then lacks the zone
			reply.Answer = nil
		}
	}
	switch query.Question[0].Qtype {
	case dns.TypeIXFR:
		send(feedSOA(serial))
		for from := query.Ns[0].(*dns.SOA).Serial; from < serial; from++ {
			send(feedSOA(from), feedSOA(from+1), feedEntry(p.site(from+1)))
		}
	case dns.TypeAXFR:
		p.full.Add(1)
		send(feedSOA(serial), feedEntry(p.site(serial)))
		for i := range p.listed {
			send(feedEntry(listedName(i)))
		}
	}
	reply.Answer = append(reply.Answer, feedSOA(serial))
	send()
}

// blocks asks the running server for a name.
func blocks(name string) bool {
	reply, err := dns.Exchange(new(dns.Msg).SetQuestion(name+".", dns.TypeA), listenAddr.String())
	return err == nil && reply.Rcode == dns.RcodeNameError
}

func awaitBlock(name string) (time.Duration, error) {
	for began := time.Now(); time.Since(began) < startLimit; time.Sleep(time.Millisecond) {
		if blocks(name) {
			return time.Since(began), nil
		}
	}
	return 0, fmt.Errorf("%s is not blocked after %v", name, startLimit)
}

// feed measures one change at a time in a large transferred zone, under a steady load.
func feed(b *bench) error {
	r, stop, err := b.hotRace("feed")
	if err != nil {
		return err
	}
	defer stop()
	source := &primary{listed: b.listed, firstSite: b.names}
	stream, err := net.Listen("tcp", primaryAddr)
	if err != nil {
		return err
	}
	defer stream.Close()
	packets, err := net.ListenPacket("udp", primaryAddr)
	if err != nil {
		return err
	}
	defer packets.Close()
	go func() { _ = dns.ActivateAndServe(stream, nil, source) }() // each ends with its socket
	go func() { _ = dns.ActivateAndServe(nil, packets, source) }()

	ours, peer := cached, unbound
	ours.lines = fmt.Sprintf("policy feed {\nrpz %s primary %s\n}", feedZone, primaryAddr)
	peer.config += fmt.Sprintf("server:\nmodule-config: \"respip iterator\"\nrpz:\nname: %s\nprimary: 127.0.0.1@5304\nzonefile: \"$DIR/feed\"\n", feedZone)
	b.section("A change in a feed")
	b.row("Server", "From NOTIFY until in force, ms", "CPU for a change, ms", "Longest answer, ms", "Wrong or lost", "Memory, MB", "Added by the changes, MB", "Full copies")
	b.rule()
	return errors.Join(b.follow(r, ours, source), b.follow(r, peer, source))
}

func (b *bench) follow(r race, c contender, source *primary) error {
	source.serial.Store(1)
	p, err := b.start(c, r.data)
	if err != nil {
		return err
	}
	defer p.Stop()
	if _, err := awaitBlock(source.site(1)); err != nil {
		return p.Explain(err)
	}
	g, err := b.warm(p, r.load(c), r.warmUp)
	if err != nil {
		return p.Explain(err)
	}
	g.close()
	if _, err := p.settle(); err != nil {
		return err
	}

	var inForce, cpu, longest series
	failed, memory, full := 0, p.memory("VmRSS"), source.full.Load()
	for range b.rounds {
		before := p.cpu()
		took, w, err := change(source, g.workload)
		if err != nil {
			return p.Explain(err)
		}
		inForce, cpu = append(inForce, took.Seconds()*1e3), append(cpu, (p.cpu()-before).Seconds()*1e3)
		longest, failed = append(longest, w.times[len(w.times)-1].Seconds()*1e3), failed+w.failed
	}
	full = source.full.Load() - full
	b.row(c.title(), inForce.spread(0), cpu.spread(0), longest.spread(1), count(failed), figure(memory, 0), figure(p.memory("VmRSS")-memory, 0), count(int(full)))
	if c.ours() {
		b.judge("One change in a feed of "+count(b.listed), "in force within 1 s, with no full copy and no stall",
			fmt.Sprintf("%s ms; %d full copies; longest answer %s ms", inForce.spread(0), full, longest.spread(1)),
			inForce.median() < 1000 && full == 0 && failed == 0 && longest.median() < 50)
	}
	return nil
}

// change returns how long the next version takes to come into force, and the answer times meanwhile.
func change(source *primary, load workload) (took time.Duration, _ waits, err error) {
	ctx, done := context.WithCancel(context.Background())
	go func() {
		defer done()
		name, began := source.site(source.serial.Add(1)), time.Now()
		_, err = dns.Exchange(new(dns.Msg).SetNotify(feedZone), listenAddr.String())
		if err == nil {
			_, err = awaitBlock(name)
		}
		took = time.Since(began)
		time.Sleep(afterChange)
	}()
	w, loadErr := timeAnswers(ctx, load, steadyGap, startLimit)
	<-ctx.Done()
	return took, w, errors.Join(err, loadErr)
}
