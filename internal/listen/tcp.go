package listen

import (
	"bufio"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/socket"
)

// stream is a TCP or TLS connection. One goroutine reads it and gives the lane's replies,
// and each other query has one of its own. Replies go in the order in which they are ready (RFC 7766 section 6.2.1.1).
type stream struct {
	*client
	conn      net.Conn
	in        *bufio.Reader
	transport pipeline.Transport
	hits      *[]byte // the lane's replies that have not been flushed

	mu       sync.Mutex // guards the rest
	progress sync.Cond  // a query has ended
	out      []byte     // replies that wait for the one who is writing
	writing  bool
}

func newStream(conn net.Conn, buffer int) *stream {
	s := &stream{client: beneath(conn).client, conn: conn, in: bufio.NewReaderSize(conn, buffer), transport: pipeline.TCP}
	s.progress.L = &s.mu
	return s
}

func serveStream(conn net.Conn) {
	s := newStream(conn, dns.MinMsgSize)
	secure, ok := conn.(*tls.Conn)
	if !ok {
		s.serve(s.listener.Read)
		return
	}
	s.transport = pipeline.TLS
	_ = conn.SetDeadline(time.Now().Add(s.listener.Read))
	if secure.Handshake() != nil {
		s.End()
		return
	}
	_ = conn.SetWriteDeadline(time.Time{})
	socket.AckNow(beneath(conn).TCPConn)
	if s.headerInTLS() != nil {
		s.End()
		return
	}
	go s.serve(s.listener.Idle) // the handshake has grown this goroutine's stack
}

func (s *stream) serve(wait time.Duration) {
	l, n := s.listener, 0
	for ; l.MaxQueries == 0 || n < l.MaxQueries; n++ {
		if s.hit() {
			continue
		}
		s.flushHits()
		if !s.arrive(wait) {
			break
		}
		wait = l.Idle
		if s.hit() {
			continue
		}
		s.flushHits()
		packet := s.read()
		if packet == nil || !s.await() {
			break
		}
		s.hold(len(packet))
		l.workers.Go(func() { s.answer(packet) })
		// Cached answers are given before more is read, so that what they hold is known.
		if s.Busy() > fairOwn {
			runtime.Gosched()
		}
	}
	s.flushHits()
	// A client may shut its side after the last query, and is still owed the replies.
	s.mu.Lock()
	for s.Busy() > 0 {
		s.progress.Wait()
	}
	s.mu.Unlock()
	if n > 0 && n == l.MaxQueries {
		// To close with queries unread would send a reset, which can overtake the replies.
		_, _ = s.conn.(interface{ CloseWrite() error }).CloseWrite(), s.conn.SetReadDeadline(time.Now().Add(l.Read))
		_, _ = io.Copy(io.Discard, s.in)
	}
	_ = s.conn.Close()
}

// arrive waits for a query to begin. It is false once the client has finished, or been idle too long.
func (s *stream) arrive(wait time.Duration) bool {
	for idle := time.Duration(0); s.in.Buffered() == 0; idle = s.Idle() {
		if idle >= wait {
			return false
		}
		_ = s.conn.SetReadDeadline(time.Now().Add(wait - idle))
		if _, err := s.in.Peek(1); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return false
		}
	}
	return true
}

// hit answers the next query, if all of it has been read and the lane has its reply.
// The replies to the queries of one read go out together.
func (s *stream) hit() bool {
	lane := s.listener.service.Load().Lane
	have, _ := s.in.Peek(s.in.Buffered())
	if lane == nil || len(have) < 2 || s.held.Load() > fairHeld || s.listener.closing.Load() {
		return false
	}
	end := 2 + int(binary.BigEndian.Uint16(have))
	if end > len(have) {
		return false
	}
	if s.hits == nil {
		s.hits = hitBuffers.Get().(*[]byte)
	}
	at := len(*s.hits)
	out, ok := lane.Answer(append(*s.hits, 0, 0), have[2:end], plain(s.conn.RemoteAddr().(*net.TCPAddr).AddrPort()), s.conn.LocalAddr())
	if ok {
		binary.BigEndian.PutUint16(out[at:], uint16(len(out)-at-2))
		*s.hits = out
		_, _ = s.in.Discard(end)
	}
	return ok
}

// hitBuffers keeps idle connections from holding one each.
var hitBuffers = sync.Pool{New: func() any { return new([]byte) }}

func (s *stream) flushHits() {
	if s.hits == nil {
		return
	}
	if hits := *s.hits; len(hits) > 0 {
		s.Begin()
		s.hold(len(hits))
		s.mu.Lock()
		if s.writing || len(s.out) > 0 {
			s.out = append(s.out, hits...)
		} else {
			s.out = hits
		}
		s.flush()
		s.mu.Unlock()
		s.Done()
	}
	*s.hits = (*s.hits)[:0]
	hitBuffers.Put(s.hits)
	s.hits = nil
}

// read returns nil for what is no query, or does not end in time.
func (s *stream) read() []byte {
	const response = 0x80
	_ = s.conn.SetReadDeadline(time.Now().Add(s.listener.Read))
	if s.in.Buffered() <= 2 { // some clients send the length by itself
		socket.AckNow(beneath(s.conn).TCPConn)
	}
	packet, err := readFrame(s.in)
	if err != nil || len(packet) < pipeline.HeaderSize || packet[2]&response != 0 {
		return nil
	}
	return packet
}

// readFrame reads a message after its length. A long one gets memory only as it arrives.
func readFrame(r io.Reader) ([]byte, error) {
	var prefix [2]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return nil, err
	}
	size := int(binary.BigEndian.Uint16(prefix[:]))
	if size <= dns.MinMsgSize {
		packet := make([]byte, size)
		_, err := io.ReadFull(r, packet)
		return packet, err
	}
	packet, err := io.ReadAll(io.LimitReader(r, int64(size)))
	if err == nil && len(packet) < size {
		err = io.ErrUnexpectedEOF
	}
	return packet, err
}

func appendFrame(out, reply []byte) []byte {
	return append(binary.BigEndian.AppendUint16(out, uint16(len(reply))), reply...)
}

// await begins a query, once the client has taken enough replies and may have another.
func (s *stream) await() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.held.Load() > fairHeld && s.Busy() > 0 || !s.begin() {
		if s.Busy() == 0 {
			return false
		}
		s.progress.Wait()
	}
	return true
}

// answer writes only when the handler has returned, so that a client which does not read
// holds up nothing but itself.
func (s *stream) answer(packet []byte) {
	s.listener.answer(s.listener.request(s.transport, packet, s.conn.LocalAddr(), s.conn.RemoteAddr(), s.queue))
	s.letGo(len(packet))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flush()
	s.done()
	s.progress.Signal()
}

// flush writes all that waits, unless another goroutine is doing so. The lock is held.
func (s *stream) flush() {
	for !s.writing && len(s.out) > 0 {
		out := s.out
		s.out, s.writing = nil, true
		s.mu.Unlock()
		s.write(out)
		s.mu.Lock()
		s.writing = false
		s.progress.Signal()
	}
}

func (s *stream) queue(reply []byte) error {
	if len(reply) > dns.MaxMsgSize {
		return dns.ErrBuf
	}
	if !s.hold(2 + len(reply)) {
		s.letGo(2 + len(reply))
		return net.ErrClosed
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.out = appendFrame(s.out, reply)
	return nil
}

func (s *stream) write(out []byte) {
	defer s.letGo(len(out))
	_ = s.conn.SetWriteDeadline(time.Now().Add(s.listener.Write))
	switch _, err := s.conn.Write(out); {
	case errors.Is(err, os.ErrDeadlineExceeded):
		_ = beneath(s.conn).SetLinger(0) // which frees what the kernel holds
		s.stalled()
	case err != nil:
		s.End()
	}
}
