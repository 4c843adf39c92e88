package campus

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

// Garble sends n malformed packets: noise, and queries that are cut short or have
// bytes changed. It waits for a reply now and then, so as not to overflow the socket.
func (s *Server) Garble(n int) {
	conn, err := s.Dial("udp")
	s.c.must(err)
	defer conn.Close()
	for i := range n {
		query := new(dns.Msg).SetQuestion(s.c.Sites[i%len(s.c.Sites)].Name+".", dns.TypeA).SetEdns0(pipeline.UDPSize, i%2 == 0)
		packet, err := query.Pack()
		s.c.must(err)
		switch i % 4 {
		case 0:
			packet = packet[:rand.N(len(packet))]
		case 1:
			packet[rand.N(len(packet))] = byte(rand.Uint32())
		case 2:
			packet = append(packet[:12], 0xc0, 12, 0, 1, 0, 1) // a name that points at itself
		case 3:
			packet = packet[:rand.N(13)]
			for range rand.N(180) {
				packet = binary.BigEndian.AppendUint64(packet, rand.Uint64())
			}
		}
		_, _ = conn.Conn.Write(packet)
		if i%20 == 0 {
			s.Ask(Site{Name: "pause." + s.c.Sites[0].Name})
		}
	}
}

// Dawdle opens n TCP connections that each promise the longest message, and send
// a byte of it every half second. It returns how many the server has closed by the end.
func (s *Server) Dawdle(n int, span time.Duration) (closed int) {
	var conns []*dns.Conn
	for range n {
		conn, err := s.Dial("tcp")
		s.c.must(err)
		defer conn.Close()
		conns = append(conns, conn)
	}
	for began := time.Now(); closed < n && time.Since(began) < span; time.Sleep(500 * time.Millisecond) {
		closed = 0
		for _, conn := range conns {
			if _, err := conn.Conn.Write([]byte{0xff}); err != nil {
				closed++
			}
		}
	}
	return closed
}
