//go:build linux

package main

import (
	"context"
	"encoding/binary"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/pipeline"
)

// steadyGap spaces the queries whose answer times are taken.
const steadyGap = time.Millisecond

// waits are the answer times of some queries, the shortest first. One that got
// no right answer counts as patience.
type waits struct {
	times  []time.Duration
	failed int
}

func (w waits) at(share float64) string {
	return figure(w.times[int(share*float64(len(w.times)-1))].Seconds()*1e3, 2)
}

// timeAnswers sends queries at a steady rate, whether or not replies come,
// until the limit or the end of ctx.
func timeAnswers(ctx context.Context, load workload, gap, limit time.Duration) (waits, error) {
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(listenAddr))
	if err != nil {
		return waits{}, err
	}
	defer conn.Close()
	_ = conn.SetReadBuffer(4 << 20) // with less, a reply may be lost, and is counted so
	type flight struct {
		query []byte
		name  int
		sent  time.Time
	}
	var flights [1 << 16]atomic.Pointer[flight] // by ID
	var w waits
	read := make(chan struct{})
	go func() {
		defer close(read)
		reply := make([]byte, pipeline.UDPSize)
		for n, err := conn.Read(reply); err == nil; n, err = conn.Read(reply) {
			f := flights[binary.BigEndian.Uint16(reply)].Swap(nil)
			if f != nil && right(f.query, reply[:n], load.want(f.name)) {
				w.times = append(w.times, time.Since(f.sent))
			}
		}
	}()

	sent := 0
	for began := time.Now(); err == nil && (sent == 0 || ctx.Err() == nil && time.Since(began) < limit); sent++ {
		time.Sleep(time.Until(began.Add(time.Duration(sent) * gap)))
		query, name := load.query(nil, sent)
		binary.BigEndian.PutUint16(query, uint16(sent))
		flights[uint16(sent)].Store(&flight{query, name, time.Now()})
		_, err = conn.Write(query)
	}
	_ = conn.SetReadDeadline(time.Now().Add(patience))
	<-read
	w.failed = sent - len(w.times)
	w.times = append(w.times, slices.Repeat([]time.Duration{patience}, w.failed)...)
	slices.Sort(w.times)
	return w, err
}
