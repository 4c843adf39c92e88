package listen

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/binary"
	"io"
	"log"
	"math"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

const (
	dohPath, dohType = "/dns-query", "application/dns-message"
	// maxAge bounds how long an HTTP cache may keep a reply, in seconds.
	maxAge = 3600
	// minFrame is the least that HTTP/2 allows as the largest frame.
	minFrame = 16 << 10
)

type clientKey struct{}

func (l *Listener) serveHTTP(from acceptor) {
	// There is no WriteTimeout, since it would count the time that resolving takes.
	server := &http.Server{
		Handler: doh{l}, ReadTimeout: l.Read, IdleTimeout: l.Idle, MaxHeaderBytes: maxHeader,
		ErrorLog: log.New(io.Discard, "", 0), // anyone can make a handshake fail
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, clientKey{}, beneath(conn).client)
		},
		TLSNextProto: map[string]func(*http.Server, *tls.Conn, http.Handler){"h2": serveHTTP2},
	}
	_ = server.Serve(from) // it ends with its socket
}

// doh answers a request of RFC 8484. It is the handler for HTTP/1 and HTTP/3.
type doh struct{ *Listener }

func (d doh) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c, control := r.Context().Value(clientKey{}).(*client), http.NewResponseController(w)
	var reply []byte
	status := http.StatusServiceUnavailable
	if c.begin() {
		defer c.done()
		if d.Scheme == HTTPS3 { // whose server has no ReadTimeout
			_ = control.SetReadDeadline(time.Now().Add(d.Read))
		}
		reply, status = d.resolve(c, r)
	} else {
		d.overloaded()
	}
	d.service.Load().Replied(status)
	_ = control.SetWriteDeadline(time.Now().Add(d.Write))
	if reply == nil {
		http.Error(w, http.StatusText(status), status)
		return
	}
	defer c.letGo(len(reply))
	if c.hold(len(reply)) {
		describe(reply, w.Header().Set)
		_, _ = w.Write(reply) // the library ends the stream of a client that does not read
	}
}

// describe gives the headers of a reply.
func describe(reply []byte, set func(name, value string)) {
	set("content-type", dohType)
	set("cache-control", "max-age="+strconv.Itoa(int(freshness(reply))))
	set("content-length", strconv.Itoa(len(reply)))
}

func (d doh) resolve(c *client, r *http.Request) (reply []byte, status int) {
	if r.URL.Path != dohPath {
		return nil, http.StatusNotFound
	}
	body, err := io.ReadAll(http.MaxBytesReader(nil, r.Body, dns.MaxMsgSize))
	if err != nil {
		return nil, http.StatusBadRequest
	}
	packet := queryOf(r.Method, r.URL, body)
	defer c.letGo(len(packet))
	if !c.hold(len(packet)) {
		return nil, http.StatusServiceUnavailable
	}
	from, _ := netip.ParseAddrPort(r.RemoteAddr)
	local := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	if reply := d.hit(packet, from, local); reply != nil {
		return reply, http.StatusOK
	}
	return d.miss(packet, from, local)
}

// hit returns nil unless the lane has the reply.
func (d doh) hit(packet []byte, from netip.AddrPort, local net.Addr) []byte {
	if lane := d.service.Load().Lane; lane != nil {
		if reply, ok := lane.Answer(nil, packet, plain(from), local); ok {
			return reply
		}
	}
	return nil
}

func (d doh) miss(packet []byte, from netip.AddrPort, local net.Addr) (reply []byte, status int) {
	var remote net.Addr = net.TCPAddrFromAddrPort(from)
	if d.Scheme == HTTPS3 {
		remote = net.UDPAddrFromAddrPort(from)
	}
	request := d.request(pipeline.HTTPS, packet, local, remote, func(wire []byte) error {
		reply = wire
		return nil
	})
	status = http.StatusBadRequest
	if query := request.Accept(); query != nil {
		status = http.StatusInternalServerError // if the query is dropped
		d.service.Load().serve(request, query)
	}
	// Whatever its rcode, a reply is a success to HTTP. What has no question is taken for junk.
	if reply != nil && (reply[3]&0xF != dns.RcodeFormatError || reply[5] > 0) {
		return reply, http.StatusOK
	}
	return nil, status
}

// plain returns an address as clients are known by.
func plain(from netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port())
}

// queryOf returns nil if the request holds none. Some clients pad their base64.
func queryOf(method string, target *url.URL, body []byte) []byte {
	if method == http.MethodPost {
		return body
	}
	packet, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(target.Query().Get("dns"), "="))
	if err != nil || method != http.MethodGet {
		return nil
	}
	return packet
}

// freshness is the least TTL of a reply, or an SOA's minimum if that is less (RFC 8484 section 5.1).
func freshness(reply []byte) uint32 {
	least := uint32(math.MaxUint32)
	pipeline.Walk(reply, func(r pipeline.Record) {
		if r.Type != dns.TypeOPT {
			least = min(least, maxAge, binary.BigEndian.Uint32(reply[r.Data-6:]))
		}
		if r.Type == dns.TypeSOA && r.Section == pipeline.Authority {
			least = min(least, binary.BigEndian.Uint32(reply[r.End-4:]))
		}
	})
	if least == math.MaxUint32 {
		return 0
	}
	return least
}
