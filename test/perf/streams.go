//go:build linux

package main

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const (
	connections = 16
	// depth is the queries that each connection has in flight.
	depth = 4

	tlsAddr, httpsAddr = "127.0.0.1:5853", "127.0.0.1:5443"
)

// pipe is one connection. Its methods are called by one goroutine.
type pipe interface {
	// send may hold a query back until the next receive.
	send(query []byte) error
	receive() (reply []byte, err error)
}

type transport struct {
	name, addr string
	protocols  []string // nil without TLS
	open       func(net.Conn) (pipe, error)
}

var transports = []transport{
	{"TCP", listenAddr.String(), nil, openFrames}, {"DoT", tlsAddr, []string{"dot"}, openFrames}, {"DoH", httpsAddr, []string{"h2"}, openHTTP2},
}

// streams measures hot answers on connections that stay open.
func streams(b *bench) error {
	r, stop, err := b.hotRace("streams")
	if err != nil {
		return err
	}
	defer stop()
	ours, peer := cached, unbound
	ours.label, ours.keys, ours.lines = "activedns", "tls://.:5853 https://.:5443", "tls ../server.pem ../server.pem"
	peer.config += `server:
	interface: 127.0.0.1@5853
	interface: 127.0.0.1@5443
	tls-port: 5853
	https-port: 5443
	tls-service-key: "$DIR/../server.pem"
	tls-service-pem: "$DIR/../server.pem"
	incoming-num-tcp: 100
`
	var failures []error
	for _, t := range transports {
		r.name, r.drive = "streams-"+t.name, t.drive
		results, err := b.compete(r, []contender{ours, peer})
		failures = append(failures, err)
		b.section("Hot answers over " + t.name)
		b.tabulate([]contender{ours, peer}, results)
		b.compare("Hot answers a second over "+t.name, results[ours.id], results[peer.id], 1.2)
	}
	return errors.Join(failures...)
}

// drive keeps every connection busy until it has sent its share of the queries, or the time is up.
func (t transport) drive(load workload, queries int, limit time.Duration) (sum tally, err error) {
	tallies, failures, began := make([]tally, connections), make([]error, connections), time.Now()
	var all sync.WaitGroup
	for i := range connections {
		all.Go(func() { tallies[i], failures[i] = t.converse(load, i, queries/connections, began.Add(limit)) })
	}
	all.Wait()
	for _, one := range tallies {
		sum.right, sum.wrong = sum.right+one.right, sum.wrong+one.wrong
	}
	sum.elapsed = time.Since(began)
	return sum, errors.Join(failures...)
}

func (t transport) converse(load workload, first, queries int, until time.Time) (sum tally, err error) {
	conn, err := net.Dial("tcp", t.addr)
	if err != nil {
		return sum, err
	}
	defer conn.Close()
	if t.protocols != nil {
		conn = tls.Client(conn, &tls.Config{InsecureSkipVerify: true, NextProtos: t.protocols}) // it is ours, on loopback
	}
	_ = conn.SetDeadline(until.Add(10 * patience))
	p, err := t.open(conn)
	var slots [depth]slot
	sent := 0
	send := func(id byte) {
		s := &slots[id]
		s.query, s.name = load.query(s.query[:0], first+sent*connections)
		s.query[0], s.query[1] = 0, id
		sent, err = sent+1, p.send(s.query)
	}
	for id := byte(0); id < depth && err == nil; id++ {
		send(id)
	}
	for err == nil && sum.right+sum.wrong < sent {
		var reply []byte
		reply, err = p.receive()
		if err != nil || len(reply) < headerSize || reply[1] >= depth {
			return sum, fmt.Errorf("the reply %x: %w", reply, err)
		}
		if s := &slots[reply[1]]; right(s.query, reply, load.want(s.name)) {
			sum.right++
		} else {
			sum.wrong++
		}
		if sent < queries && time.Now().Before(until) {
			send(reply[1])
		}
	}
	return sum, err
}

// buffered writes what has been sent only when there is nothing more to read.
type buffered struct {
	net.Conn
	*bufio.Writer
}

func buffer(conn net.Conn) (*bufio.Reader, *bufio.Writer) {
	b := buffered{conn, bufio.NewWriter(conn)}
	return bufio.NewReader(b), b.Writer
}

func (b buffered) Read(p []byte) (int, error) {
	if err := b.Flush(); err != nil {
		return 0, err
	}
	return b.Conn.Read(p)
}

// frames is DNS over TCP or TLS.
type frames struct {
	in    *bufio.Reader
	out   *bufio.Writer
	reply [1 << 16]byte
}

func openFrames(conn net.Conn) (pipe, error) {
	f := new(frames)
	f.in, f.out = buffer(conn)
	return f, nil
}

func (f *frames) send(query []byte) error {
	_, err := f.out.Write(append(binary.BigEndian.AppendUint16(f.out.AvailableBuffer(), uint16(len(query))), query...))
	return err
}

func (f *frames) receive() ([]byte, error) {
	if _, err := io.ReadFull(f.in, f.reply[:2]); err != nil {
		return nil, err
	}
	n, err := io.ReadFull(f.in, f.reply[:binary.BigEndian.Uint16(f.reply[:])])
	return f.reply[:n], err
}

// requests is DoH by POST. Package http's own client costs more than a server's answer.
type requests struct {
	*http2.Framer
	encoder *hpack.Encoder
	headers bytes.Buffer
	next    uint32
}

func openHTTP2(conn net.Conn) (pipe, error) {
	in, out := buffer(conn)
	r := &requests{Framer: http2.NewFramer(out, in), next: 1}
	r.encoder = hpack.NewEncoder(&r.headers)
	_, err := out.WriteString(http2.ClientPreface)
	return r, errors.Join(err, r.WriteSettings(), r.WriteWindowUpdate(0, 1<<30))
}

func (r *requests) send(query []byte) error {
	r.headers.Reset()
	for _, field := range []string{":method POST", ":scheme https", ":authority dns.test", ":path /dns-query", "content-type application/dns-message"} {
		name, value, _ := strings.Cut(field, " ")
		_ = r.encoder.WriteField(hpack.HeaderField{Name: name, Value: value}) // a buffer takes it all
	}
	_ = r.encoder.WriteField(hpack.HeaderField{Name: "content-length", Value: fmt.Sprint(len(query))})
	r.next += 2
	return errors.Join(r.WriteHeaders(http2.HeadersFrameParam{StreamID: r.next - 2, BlockFragment: r.headers.Bytes(), EndHeaders: true}), r.WriteData(r.next-2, true, query))
}

func (r *requests) receive() ([]byte, error) {
	for {
		switch frame, err := r.ReadFrame(); frame := frame.(type) {
		case nil:
			return nil, err
		case *http2.DataFrame:
			if len(frame.Data()) > 0 {
				return frame.Data(), nil
			}
		case *http2.SettingsFrame:
			if !frame.IsAck() {
				_ = r.WriteSettingsAck() // the next read fails too
			}
		case *http2.RSTStreamFrame, *http2.GoAwayFrame:
			return nil, fmt.Errorf("the server sent %v", frame)
		}
	}
}
