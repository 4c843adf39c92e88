package formats

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	dnstap "github.com/dnstap/golang-dnstap"
	framestream "github.com/farsightsec/golang-framestream"
	"github.com/miekg/dns"
	"google.golang.org/protobuf/proto"

	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/urlselector/internal/hostname"
)

const (
	// maxFrame holds a query and a response of the largest size, and what surrounds them.
	maxFrame      = 2*dns.MaxMsgSize + 4096
	dnsHeaderSize = 12
)

// isDnstap looks for the control frame that starts a Frame Streams file: an
// escape of four zeros, a short length, and the type START.
func isDnstap(head []byte) bool {
	return len(head) >= 12 && hasPrefix(head, "\x00\x00\x00\x00\x00\x00") &&
		binary.BigEndian.Uint32(head[8:]) == framestream.CONTROL_START
}

type dnstapReading struct {
	*reading
	replies replies
	frame   []byte
	name    []byte
	message dnstap.Dnstap
	clients bool // a client's query or response was seen
}

func (r *reading) readDnstap(stream *bufio.Reader) error {
	r.unit, r.counted = "frame", true
	d := &dnstapReading{reading: r, frame: make([]byte, maxFrame)}
	// A server that restarts appends a second stream to the file. The library
	// reuses our bufio.Reader, so it takes nothing of the next stream.
	for r.damage == nil {
		if _, err := stream.Peek(1); errors.Is(err, io.EOF) {
			break
		}
		frames, err := framestream.NewReader(stream, &framestream.ReaderOptions{ContentTypes: [][]byte{dnstap.FSContentType}})
		if errors.Is(err, framestream.ErrContentTypeMismatch) && r.lines == 0 {
			return errors.New("a Frame Streams file, but not of dnstap")
		}
		r.damage = err
		if err == nil {
			r.damage = d.readFrames(frames)
		}
		d.replies.settle(r.counts)
	}
	switch {
	case d.clients:
		r.formats = []string{"dnstap"}
		return nil
	case r.lines == 0:
		return fmt.Errorf("%w: the dnstap file has no messages", ErrEmpty)
	}
	return fmt.Errorf("no client's question in %s of dnstap; log client queries with their DNS message (BIND: `dnstap { client; };`, CoreDNS: `dnstap ... full`)",
		plaintext.Plural(r.lines, "frame", "frames"))
}

func (d *dnstapReading) readFrames(frames *framestream.Reader) error {
	for {
		n, err := frames.ReadFrame(d.frame)
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil && !errors.Is(err, framestream.ErrDataFrameTooLarge):
			return err
		}
		d.lines++
		if err != nil || !d.count(d.frame[:n]) {
			d.flaws.note(unreadableLine, d.lines)
		}
	}
}

// count reports whether the frame could be read.
func (d *dnstapReading) count(frame []byte) bool {
	if proto.Unmarshal(frame, &d.message) != nil {
		return false
	}
	m := d.message.GetMessage()
	wire := m.GetQueryMessage()
	switch m.GetType() {
	case dnstap.Message_CLIENT_QUERY:
	case dnstap.Message_CLIENT_RESPONSE:
		if len(wire) == 0 {
			wire = m.GetResponseMessage()
		}
	default:
		return true
	}
	if len(wire) < dnsHeaderSize {
		return false
	}
	if opcode, questions := wire[2]>>3&0xf, binary.BigEndian.Uint16(wire[4:]); opcode != dns.OpcodeQuery || questions == 0 {
		return true
	}
	name, end, err := dns.UnpackDomainName(wire, dnsHeaderSize)
	if err != nil || end+2 > len(wire) {
		return false
	}
	d.clients = true
	isQuery := m.GetType() == dnstap.Message_CLIENT_QUERY
	if isQuery {
		d.replies.sawQuery()
	}
	if qtype := binary.BigEndian.Uint16(wire[end:]); name == "." || qtype != dns.TypeA && qtype != dns.TypeAAAA && qtype != dns.TypeHTTPS {
		return true
	}
	var ok bool
	d.name, ok = hostname.Append(d.name[:0], []byte(name))
	switch {
	case !ok:
		d.flaws.note(oddName, d.lines)
	case isQuery:
		d.counts.Add(d.name, 1, 0)
	default:
		d.replies.hold(d.name, 1, d.counts)
	}
	return true
}
