// Package proxy reads the header by which a load balancer names the client that it
// passes on: version 2 of HAProxy's PROXY protocol.
package proxy

import (
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"slices"
)

// Signature begins a header. No DNS query or TLS record begins with it.
const Signature = "\r\n\r\n\x00\r\nQUIT\n"

const (
	fixedSize = len(Signature) + 4
	// maxSize is eight times what dnsdist accepts.
	maxSize = 4096

	local, proxied = 0x20, 0x21 // the version, and the command
)

var errHeader = errors.New("the PROXY header is malformed")

// Trusted is the networks whose headers are believed.
type Trusted []netip.Prefix

// Has reports whether an address is a proxy's.
func (t Trusted) Has(addr netip.Addr) bool {
	return slices.ContainsFunc(t, func(p netip.Prefix) bool { return p.Contains(addr.Unmap().WithZone("")) })
}

// Unwrap returns the query in a datagram, and its client. The query is empty if the
// header is malformed. It allocates nothing.
func (t Trusted) Unwrap(datagram []byte, from netip.AddrPort) (query []byte, client netip.AddrPort) {
	if len(t) == 0 || !signed(datagram) || !t.Has(from.Addr()) {
		return datagram, from
	}
	if len(datagram) < fixedSize || len(datagram) < size(datagram) {
		return nil, from
	}
	client, ok := source(datagram[:size(datagram)], from)
	if !ok {
		return nil, from
	}
	return datagram[size(datagram):], client
}

// Read takes the header off the start of a proxy's stream. If there is none, it returns
// the bytes that showed that.
func Read(stream io.Reader, from netip.AddrPort) (client netip.AddrPort, ahead []byte, err error) {
	header := make([]byte, fixedSize)
	if _, err := io.ReadFull(stream, header[:len(Signature)]); err != nil || !signed(header) {
		return from, header[:len(Signature)], err
	}
	if _, err := io.ReadFull(stream, header[len(Signature):]); err != nil || size(header) > maxSize {
		return from, nil, errHeader
	}
	header = append(header, make([]byte, size(header)-fixedSize)...)
	if _, err := io.ReadFull(stream, header[fixedSize:]); err != nil {
		return from, nil, errHeader
	}
	client, ok := source(header, from)
	if !ok {
		return from, nil, errHeader
	}
	return client, nil, nil
}

func signed(data []byte) bool {
	return len(data) >= len(Signature) && string(data[:len(Signature)]) == Signature
}

func size(header []byte) int { return fixedSize + int(binary.BigEndian.Uint16(header[fixedSize-2:])) }

// source gives the proxy itself for its health checks. A client that has no IP address
// must not get the proxy's rights.
func source(header []byte, proxy netip.AddrPort) (_ netip.AddrPort, ok bool) {
	command, family, body := header[len(Signature)], header[len(Signature)+1]>>4, header[fixedSize:]
	if command == local {
		return proxy, true
	}
	length := [16]int{1: 4, 2: 16}[family]
	if command != proxied || length == 0 || len(body) < 2*length+4 {
		return proxy, false
	}
	addr, _ := netip.AddrFromSlice(body[:length])
	return netip.AddrPortFrom(addr.Unmap(), binary.BigEndian.Uint16(body[2*length:])), true
}
