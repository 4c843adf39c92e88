package listen

import (
	"bufio"
	"cmp"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const (
	frameHeader = 9
	// These are what HTTP/2 begins with (RFC 9113 section 6.5.2).
	firstWindow, headerTable = 65535, 4096
	// readAhead holds the requests of a busy client, so that their replies leave together.
	readAhead = 2048
)

// session is a connection of HTTP/2. Package http's server spends goroutines and writes on
// each request, at ten times the cost of the answer. This one reads frames as a stream reads
// queries, and gives the lane's replies at once.
type session struct {
	*stream
	frames   *http2.Framer // its writes need the lock
	last     uint32        // the ID of the latest request
	arriving map[uint32]*exchange
	taken    uint32 // bytes of the connection's window that have not been given back

	replies // guarded by the lock
}

// exchange is one request and its reply.
type exchange struct {
	id     uint32
	method string
	target *url.URL
	body   []byte // first the request's, and then what is left of the reply's
	credit int64  // its window, less the one that each begins with
}

func serveHTTP2(_ *http.Server, conn *tls.Conn, _ http.Handler) {
	s := &session{stream: newStream(conn, readAhead), arriving: map[uint32]*exchange{}}
	s.frames = http2.NewFramer(outbox{s.stream}, s.in)
	s.frames.ReadMetaHeaders, s.frames.MaxHeaderListSize = hpack.NewDecoder(headerTable, nil), maxHeader
	s.frames.SetMaxReadFrameSize(minFrame)
	s.frames.SetReuseFrames()
	s.startReplies()
	_ = conn.SetReadDeadline(time.Now().Add(s.listener.Read))
	if preface, _ := s.in.Peek(len(http2.ClientPreface)); string(preface) != http2.ClientPreface {
		return
	}
	_, _ = s.in.Discard(len(http2.ClientPreface))
	_ = s.frames.WriteSettings(http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: uint32(s.maxStreams())},
		http2.Setting{ID: http2.SettingInitialWindowSize, Val: window}, http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: maxHeader})
	s.finish(s.converse())
}

func (s *session) maxStreams() int { return cmp.Or(s.listener.MaxStreams, DefaultMaxStreams) }

// converse returns why the connection ends.
func (s *session) converse() http2.ErrCode {
	for s.awaitFrame() {
		frame, err := s.frames.ReadFrame()
		s.mu.Lock()
		if err == nil {
			err = s.take(frame)
		}
		if fault, ofOne := errors.AsType[http2.StreamError](err); ofOne {
			s.forget(fault.StreamID)
			err = s.frames.WriteRSTStream(fault.StreamID, fault.Code)
		}
		s.mu.Unlock()
		if err != nil {
			code, _ := errors.AsType[http2.ConnectionError](err)
			return http2.ErrCode(code)
		}
	}
	return http2.ErrCodeNo
}

// awaitFrame sends what is owed before it waits. Only requests keep a connection from being idle.
func (s *session) awaitFrame() bool {
	if hasFrame(s.in) && s.held.Load() <= fairHeld {
		return true
	}
	s.mu.Lock()
	s.flush()
	for s.writing && s.held.Load() > fairHeld {
		s.progress.Wait()
	}
	s.mu.Unlock()
	wait := s.listener.Idle
	if len(s.arriving) > 0 {
		wait = s.listener.Read
	}
	if s.Idle() >= wait || !s.arrive(wait) {
		return false
	}
	if !hasFrame(s.in) {
		_ = s.conn.SetReadDeadline(time.Now().Add(s.listener.Read))
	}
	return true
}

// hasFrame reports whether the next one can be read with no wait.
func hasFrame(in *bufio.Reader) bool {
	have, _ := in.Peek(in.Buffered())
	return len(have) >= frameHeader && len(have)-frameHeader >= int(have[0])<<16|int(have[1])<<8|int(have[2]) &&
		(http2.FrameType(have[3]) != http2.FrameHeaders || http2.Flags(have[4]).Has(http2.FlagHeadersEndHeaders))
}

func (s *session) take(frame http2.Frame) error {
	switch f := frame.(type) {
	case *http2.MetaHeadersFrame:
		return s.takeHeaders(f)
	case *http2.DataFrame:
		return s.takeData(f)
	case *http2.WindowUpdateFrame:
		return s.widen(f)
	case *http2.SettingsFrame:
		return s.settle(f)
	case *http2.RSTStreamFrame:
		s.forget(f.StreamID) // its query counts against the connection until it ends
	case *http2.PingFrame:
		if !f.IsAck() {
			return s.frames.WritePing(true, f.Data)
		}
	case *http2.PushPromiseFrame:
		return http2.ConnectionError(http2.ErrCodeProtocol)
	}
	return nil
}

func (s *session) takeHeaders(f *http2.MetaHeadersFrame) error {
	id := f.StreamID
	switch x := s.arriving[id]; {
	case x != nil && f.StreamEnded(): // trailers
		s.answerHTTP(x)
		return nil
	case id%2 == 0 || x != nil:
		return http2.ConnectionError(http2.ErrCodeProtocol)
	case id <= s.last:
		return http2.StreamError{StreamID: id, Code: http2.ErrCodeStreamClosed}
	case s.listener.closing.Load(): // the client asks again on a new connection
		return s.frames.WriteGoAway(s.last, http2.ErrCodeNo, nil)
	}
	s.last = id
	target, err := url.ParseRequestURI(f.PseudoValue("path"))
	if err != nil || f.Truncated {
		return http2.StreamError{StreamID: id, Code: http2.ErrCodeProtocol}
	}
	if len(s.open) >= s.maxStreams() {
		return http2.StreamError{StreamID: id, Code: http2.ErrCodeRefusedStream}
	}
	s.Begin()
	s.Done()
	x := &exchange{id: id, method: f.PseudoValue("method"), target: target}
	s.open[id], s.arriving[id] = x, x
	if f.StreamEnded() {
		s.answerHTTP(x)
	}
	return nil
}

func (s *session) takeData(f *http2.DataFrame) error {
	s.taken += f.Length
	if s.taken > firstWindow/2 {
		_, s.taken = s.frames.WriteWindowUpdate(0, s.taken), 0
	}
	x := s.arriving[f.StreamID]
	if x == nil {
		return nil // it was on its way when the request was ended
	}
	x.body = append(x.body, f.Data()...)
	switch {
	case !s.hold(len(f.Data())):
		return net.ErrClosed
	case len(x.body) > dns.MaxMsgSize:
		s.dropBody(x)
		s.reply(x, nil, http.StatusBadRequest)
		return http2.StreamError{StreamID: x.id, Code: http2.ErrCodeNo}
	case f.StreamEnded():
		s.answerHTTP(x)
	}
	return nil
}

// answerHTTP is for a request that has arrived whole.
func (s *session) answerHTTP(x *exchange) {
	d, packet := doh{s.listener}, queryOf(x.method, x.target, x.body)
	s.dropBody(x)
	if x.target.Path != dohPath {
		s.reply(x, nil, http.StatusNotFound)
		return
	}
	from, local := s.conn.RemoteAddr().(*net.TCPAddr).AddrPort(), s.conn.LocalAddr()
	if reply := d.hit(packet, from, local); reply != nil {
		s.reply(x, reply, http.StatusOK)
		return
	}
	if !s.begin() {
		d.overloaded()
		s.reply(x, nil, http.StatusServiceUnavailable)
		return
	}
	s.hold(len(packet))
	d.workers.Go(func() {
		reply, status := d.miss(packet, from, local)
		s.letGo(len(packet))
		s.mu.Lock()
		defer s.mu.Unlock()
		s.reply(x, reply, status)
		s.flush()
		s.done()
		s.progress.Signal()
	})
}

// dropBody gives back the bytes that an exchange holds, and takes no more of its request.
func (s *session) dropBody(x *exchange) {
	s.letGo(len(x.body))
	x.body = nil
	delete(s.arriving, x.id)
}

func (s *session) forget(id uint32) {
	if x := s.open[id]; x != nil {
		s.dropBody(x)
		delete(s.open, id)
	}
}

// finish gives the replies that are still owed.
func (s *session) finish(why http2.ErrCode) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.frames.WriteGoAway(s.last, why, nil)
	s.flush()
	for s.Busy() > 0 {
		s.progress.Wait()
	}
	for id := range s.open {
		s.forget(id)
	}
}
