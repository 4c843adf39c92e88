package wire

import (
	"crypto/tls"
	"encoding/base64"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet"
)

// idleWait frees a connection whose client is gone or cut off.
const idleWait = 30 * time.Second

var errNoServer = errors.New("the proxy cannot reach the host")

// listen starts every server. The relay lets through only what the host that was
// addressed would accept, so one TCP listener stands for all hosts. UDP takes a
// socket for each, so that replies come from the right address.
func (n *Net) listen() error {
	for _, addr := range n.world.DNSHosts() {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 53)))
		if err != nil {
			return err
		}
		n.closers = append(n.closers, conn)
		n.running.Go(func() { n.serveDatagrams(conn, addr) })
	}
	web := &http.Server{
		Handler:     http.HandlerFunc(n.serveHTTP),
		TLSConfig:   &tls.Config{GetCertificate: n.certificate, GetEncryptedClientHelloKeys: n.echKeys, NextProtos: []string{"h2", "http/1.1"}},
		ErrorLog:    log.New(io.Discard, "", 0), // failed handshakes are what probes are for
		ReadTimeout: idleWait,
	}
	n.closers = append(n.closers, web)
	overTLS := &tls.Config{GetCertificate: n.certificate}
	for port, serve := range map[int]func(net.Listener){
		53:  n.serveStreams,
		853: func(l net.Listener) { n.serveStreams(tls.NewListener(l, overTLS)) },
		80:  func(l net.Listener) { _ = web.Serve(l) },
		443: func(l net.Listener) { _ = web.ServeTLS(l, "", "") },
	} {
		// Go picks the families of "tcp" by a test that it makes once for the
		// whole process, perhaps in another namespace.
		for _, network := range []string{"tcp4", "tcp6"} {
			listener, err := net.ListenTCP(network, &net.TCPAddr{Port: port})
			if err != nil {
				return err
			}
			n.closers = append(n.closers, listener)
			n.running.Go(func() { serve(listener) })
		}
	}
	return nil
}

// respond returns the packed reply to a packed query, or nil, and how long to
// hold it back.
func (n *Net) respond(addr netip.Addr, packed []byte, overUDP bool) ([]byte, time.Duration) {
	query := new(dns.Msg)
	if query.Unpack(packed) != nil {
		return nil, 0
	}
	reply, work := n.world.RespondAfter(addr, query, overUDP)
	if reply == nil {
		return nil, 0
	}
	packed, _ = reply.Pack()
	return packed, work
}

// after calls send once work has passed, and holds up no other query meanwhile.
// A reply past the bound is dropped, as an overloaded resolver would drop it.
func (n *Net) after(work time.Duration, send func()) {
	switch {
	case work == 0:
		send()
	case n.held.Add(1) > maxDelayed:
		n.held.Add(-1)
	default:
		time.AfterFunc(work, func() {
			defer n.held.Add(-1)
			send()
		})
	}
}

func (n *Net) serveDatagrams(conn *net.UDPConn, addr netip.Addr) {
	buffer := make([]byte, maxPacket)
	for {
		size, client, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		if reply, work := n.respond(addr, buffer[:size], true); reply != nil {
			n.after(work, func() { _, _ = conn.WriteToUDPAddrPort(reply, client) })
		}
	}
}

func (n *Net) serveStreams(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go n.serveStream(&dns.Conn{Conn: conn})
	}
}

func (n *Net) serveStream(conn *dns.Conn) {
	defer conn.Close()
	for {
		_ = conn.SetDeadline(time.Now().Add(idleWait))
		query, err := conn.ReadMsgHeader(nil)
		if err != nil {
			return
		}
		if reply, work := n.respond(addrPort(conn.LocalAddr()).Addr(), query, false); reply != nil {
			n.after(work, func() { _, _ = conn.Write(reply) })
		}
	}
}

func (n *Net) certificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	local := addrPort(hello.Conn.LocalAddr())
	if name := n.resolverAt(local); name != "" {
		return n.authority.certificate(name, simnet.Page{Expires: n.authority.root.NotAfter})
	}
	page, ok := n.world.Fetch(local, hello.ServerName)
	if !ok {
		return nil, errNoServer
	}
	return n.authority.certificate(hello.ServerName, page)
}

func (n *Net) echKeys(hello *tls.ClientHelloInfo) ([]tls.EncryptedClientHelloKey, error) {
	if config, private := n.world.ECHKey(addrPort(hello.Conn.LocalAddr()).Addr()); config != nil {
		return []tls.EncryptedClientHelloKey{{Config: config, PrivateKey: private}}, nil
	}
	return nil, nil
}

// resolverAt returns the name of the encrypted resolver at addr, if there is one.
func (n *Net) resolverAt(addr netip.AddrPort) string {
	for _, server := range n.world.Resolvers() {
		if server.Addr == addr {
			return server.Name
		}
	}
	return ""
}

func (n *Net) serveHTTP(w http.ResponseWriter, r *http.Request) {
	local := addrPort(r.Context().Value(http.LocalAddrContextKey).(net.Addr))
	if n.resolverAt(local) != "" {
		n.serveDoH(w, r, local.Addr())
		return
	}
	name := r.Host
	if host, _, err := net.SplitHostPort(name); err == nil {
		name = host
	}
	time.Sleep(n.world.NoteRequest(local.Addr()))
	page, ok := n.world.Fetch(local, name)
	if !ok || page.Mute {
		panic(http.ErrAbortHandler)
	}
	if page.Server != "" {
		w.Header().Set("Server", page.Server)
	}
	if page.Redirect != "" {
		w.Header().Set("Location", "https://"+page.Redirect+"/")
	}
	w.WriteHeader(page.Status)
}

// serveDoH takes both forms of RFC 8484 section 4.1.
func (n *Net) serveDoH(w http.ResponseWriter, r *http.Request, addr netip.Addr) {
	query, err := base64.RawURLEncoding.DecodeString(r.URL.Query().Get("dns"))
	if r.Method == http.MethodPost {
		query, err = io.ReadAll(io.LimitReader(r.Body, dns.MaxMsgSize))
	}
	if err != nil || len(query) == 0 {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	reply, work := n.respond(addr, query, false)
	if reply == nil {
		w.WriteHeader(http.StatusTooManyRequests)
		return
	}
	time.Sleep(work)
	w.Header().Set("Content-Type", "application/dns-message")
	_, _ = w.Write(reply)
}

func addrPort(addr net.Addr) netip.AddrPort {
	tcp := addr.(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(tcp.Addr().Unmap(), tcp.Port())
}
