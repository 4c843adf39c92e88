package listen

import (
	"bytes"
	"math"
	"net"
	"net/http"
	"strconv"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// replies is the sending side of a session.
type replies struct {
	open    map[uint32]*exchange // until their replies have gone
	headers *hpack.Encoder
	block   bytes.Buffer
	// The client's window for the connection, and the one that each reply begins with.
	window, eachWindow int64
}

// outbox takes frames for a stream's next flush. The lock is held.
type outbox struct{ *stream }

func (o outbox) Write(frame []byte) (int, error) {
	if !o.hold(len(frame)) {
		o.letGo(len(frame))
		return 0, net.ErrClosed
	}
	o.out = append(o.out, frame...)
	return len(frame), nil
}

func (r *replies) startReplies() {
	r.open, r.headers, r.window, r.eachWindow = map[uint32]*exchange{}, hpack.NewEncoder(&r.block), firstWindow, firstWindow
	r.headers.SetMaxDynamicTableSize(0) // which suits whatever the client asks for
}

// reply needs the lock. A write fails only once the connection has been ended.
func (s *session) reply(x *exchange, body []byte, status int) {
	s.listener.service.Load().Replied(status)
	if s.open[x.id] == nil {
		return
	}
	field := func(name, value string) { _ = s.headers.WriteField(hpack.HeaderField{Name: name, Value: value}) }
	s.block.Reset()
	field(":status", strconv.Itoa(status))
	field("date", time.Now().UTC().Format(http.TimeFormat))
	if body != nil {
		describe(body, field)
	}
	_ = s.frames.WriteHeaders(http2.HeadersFrameParam{StreamID: x.id, BlockFragment: s.block.Bytes(), EndHeaders: true, EndStream: body == nil})
	x.body = body
	s.hold(len(body))
	s.pour(x)
}

// pour sends as much of a reply as the client's windows allow.
func (s *session) pour(x *exchange) {
	for len(x.body) > 0 {
		n := min(int64(len(x.body)), minFrame, s.window, s.eachWindow+x.credit)
		if n <= 0 {
			return
		}
		s.letGo(int(n))
		_ = s.frames.WriteData(x.id, int(n) == len(x.body), x.body[:n])
		x.body, x.credit, s.window = x.body[n:], x.credit-n, s.window-n
	}
	delete(s.open, x.id)
}

func (s *session) pourWaiting() {
	for id, x := range s.open {
		if len(x.body) > 0 && s.arriving[id] == nil {
			s.pour(x)
		}
	}
}

func (s *session) widen(f *http2.WindowUpdateFrame) error {
	if x := s.open[f.StreamID]; x != nil {
		x.credit += int64(f.Increment)
	} else if f.StreamID == 0 {
		s.window += int64(f.Increment)
	}
	if s.window > math.MaxInt32 {
		return http2.ConnectionError(http2.ErrCodeFlowControl)
	}
	s.pourWaiting()
	return nil
}

func (s *session) settle(f *http2.SettingsFrame) error {
	if f.IsAck() {
		return nil
	}
	err := f.ForeachSetting(func(setting http2.Setting) error {
		if setting.ID == http2.SettingInitialWindowSize {
			s.eachWindow = int64(setting.Val)
		}
		return setting.Valid()
	})
	if err != nil {
		return err
	}
	defer s.pourWaiting()
	return s.frames.WriteSettingsAck()
}
