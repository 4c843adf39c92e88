//go:build linux

package main

import (
	"context"
	"fmt"
	"net"
	"path/filepath"
	"sync/atomic"
	"time"

	tap "github.com/dnstap/golang-dnstap"
)

const (
	hostsLines = 200_000
	tapAddr    = "127.0.0.1:6000"
	tapRate    = 20_000
	tapSpan    = 10 * time.Second
	// tapFlush outlasts the second for which dnstap holds messages back.
	tapFlush = 3 * time.Second
)

// campusLines go into each server block. Two of the generator's addresses are in each group.
const campusLines = `clients 127.0.0.0/8 {
		group students
	}
	clients 127.0.1.1 127.0.1.2 {
		group staff
	}
	hosts ../hosts {
		fallthrough
	}
	template IN A dhcp.campus.example {
		answer "{{ .Name }} 60 IN A 192.0.2.1"
	}`

var (
	campusCached  = contender{id: "cached", label: "activedns, cached", lines: campusLines, view: true}
	campusSteered = contender{id: "steered", label: "activedns, steered", lines: campusLines, view: true, steered: true}
)

// campus measures hot answers beside the local data and the views that a campus has.
func campus(b *bench) error {
	r, stop, err := b.hotRace("campus")
	if err != nil {
		return err
	}
	defer stop()
	r.warmUp *= 4 // any client may be the one to ask, and each group must come to ask for each name
	for file, line := range map[string]string{"hosts": "0.0.0.0 ad%d.example\n", "local.conf": "local-data: \"ad%d.example A 0.0.0.0\"\n"} {
		if err := writeLines(filepath.Join(b.dir, file), hostsLines, func(i int) string { return fmt.Sprintf(line, i) }); err != nil {
			return err
		}
	}
	peer := unbound
	peer.config += `server:
	local-zone: example. static
	include: "$DIR/../local.conf"
	access-control-view: 127.0.1.1/32 staff
	access-control-view: 127.0.1.2/32 staff
view:
	name: staff
	view-first: yes
	local-zone: dhcp.campus.example. redirect
	local-data: "dhcp.campus.example. A 192.0.2.1"
`
	field := []contender{campusCached, campusSteered, peer}
	results, err := b.compete(r, field)
	if err != nil {
		return err
	}
	b.section("A campus")
	b.tabulate(field, results)
	for _, c := range field[:2] {
		b.compare("Hot answers a second at a campus, "+c.id, results[c.id], results[peer.id], 1.2)
	}
	return b.tapped(r)
}

// tapped counts the messages that dnstap sends under a steady load.
func (b *bench) tapped(r race) error {
	collector, err := net.Listen("tcp", tapAddr)
	if err != nil {
		return err
	}
	defer collector.Close()
	var messages atomic.Int64
	go collect(collector, &messages)

	c := campusSteered
	c.lines += "\ndnstap tcp://" + tapAddr + " full"
	p, err := b.start(c, r.data)
	if err != nil {
		return err
	}
	defer p.Stop()
	g, err := b.warm(p, r.load(c), r.warmUp)
	if err != nil {
		return p.Explain(err)
	}
	g.close()
	time.Sleep(tapFlush)
	before, cpu := messages.Load(), p.cpu()
	w, err := timeAnswers(context.Background(), g.workload, time.Second/tapRate, tapSpan)
	time.Sleep(tapFlush)
	// There is one for the query and one for the reply.
	missing := 2*len(w.times) - int(messages.Load()-before)
	b.judge("Messages that dnstap loses at "+count(tapRate)+" queries a second", "none",
		fmt.Sprintf("%s of %s, with %s answers wrong or lost, on %s of a core",
			count(missing), count(2*len(w.times)), count(w.failed), percent(float64(p.cpu()-cpu)/float64(tapSpan))),
		missing == 0 && w.failed == 0)
	return err
}

func collect(collector net.Listener, messages *atomic.Int64) {
	for conn, err := collector.Accept(); err == nil; conn, err = collector.Accept() {
		go func() {
			defer conn.Close()
			frame := make([]byte, 1<<17)
			reader, err := tap.NewReader(conn, &tap.ReaderOptions{Bidirectional: true})
			for err == nil {
				_, err = reader.ReadFrame(frame)
				if err == nil {
					messages.Add(1)
				}
			}
		}()
	}
}
