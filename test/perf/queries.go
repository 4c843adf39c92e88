//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

const (
	headerSize = 12
	optSize    = 11
)

// workload is a stream of queries, all of one size, and their right answers.
type workload struct {
	// query appends the nth query to buf, and returns the number of its name.
	query func(buf []byte, n int) ([]byte, int)
	want  func(name int) [2]netip.Addr
}

func packQuery(name string) []byte {
	wire, err := new(dns.Msg).SetQuestion(name+".", dns.TypeA).SetEdns0(pipeline.UDPSize, false).Pack()
	if err != nil {
		panic(err) // the names are ours
	}
	return wire
}

// repeated asks for some names over and over, in a shuffled order. They are
// spread evenly over the first among.
func repeated(names, among int, want func(int) [2]netip.Addr) workload {
	order := rand.New(rand.NewPCG(1, 1)).Perm(names)
	var packed []byte
	for n, i := range order {
		// The remainder keeps the mix of hosts, aliases and edges that a stride would lose.
		stride := among / names
		order[n] = i*stride + i%stride
		packed = append(packed, packQuery(siteName(order[n]))...)
	}
	size := len(packed) / names
	return workload{want: want, query: func(buf []byte, n int) ([]byte, int) {
		n %= names
		return append(buf, packed[n*size:][:size]...), order[n]
	}}
}

// single asks only for name i.
func single(i int, want func(int) [2]netip.Addr) workload {
	return workload{want: want, query: func(buf []byte, _ int) ([]byte, int) {
		return append(buf, packQuery(siteName(i))...), i
	}}
}

// unique never asks for a name twice. It goes round that many zones.
func unique(w world, zones int) workload {
	return workload{want: w.far, query: func(buf []byte, n int) ([]byte, int) {
		return append(buf, packQuery(fmt.Sprintf("u%09d.site%07d.com", n, n%zones))...), n
	}}
}

// right reports whether a reply answers the query with at least one address, and
// with none but those wanted. It reads the wire itself to keep the generator quick.
func right(query, reply []byte, want [2]netip.Addr) bool {
	const response, truncated, rcode = 0x80, 0x02, 0x0f
	at := len(query) - optSize
	if len(reply) < at || reply[2]&(response|truncated) != response || reply[3]&rcode != dns.RcodeSuccess ||
		!bytes.Equal(reply[headerSize:at], query[headerSize:at]) {
		return false
	}
	found := false
	for range binary.BigEndian.Uint16(reply[6:]) {
		// After the name come the type, class, TTL and length (RFC 1035, 4.1.3).
		fixed := skipName(reply, at)
		data := fixed + 10
		if data > len(reply) {
			return false
		}
		at = data + int(binary.BigEndian.Uint16(reply[data-2:]))
		if at > len(reply) {
			return false
		}
		if binary.BigEndian.Uint16(reply[fixed:]) == dns.TypeA {
			if addr, _ := netip.AddrFromSlice(reply[data:at]); addr != want[0] && addr != want[1] {
				return false
			}
			found = true
		}
	}
	return found
}

func skipName(msg []byte, at int) int {
	const pointer = 0xc0
	for ; at < len(msg) && msg[at] != 0; at += 1 + int(msg[at]) {
		if msg[at] >= pointer {
			return at + 2
		}
	}
	return at + 1
}
