package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

const (
	// soaWait is for a connection and the SOA.
	soaWait = 5 * time.Second
	// maxSilence is how long a primary may take over each message of a transfer.
	maxSilence = 30 * time.Second
)

var (
	errRefused  = errors.New("it answered REFUSED")
	errCutShort = errors.New("it closed the connection before the end of its reply")
)

// stream is one query to a primary, and the messages of its reply.
type stream struct {
	conn      *dns.Conn
	query     *dns.Msg
	signature *signature // nil without a key
	bytes     int64
}

// ask sends a query. The stream is closed when ctx ends.
func (f *Follower) ask(ctx context.Context, primary netip.AddrPort, qtype uint16, authority ...dns.RR) (*stream, error) {
	dialing, cancel := context.WithTimeout(ctx, soaWait)
	defer cancel()
	conn, err := f.config.Dial(dialing, primary)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })

	s := &stream{conn: &dns.Conn{Conn: conn}, query: new(dns.Msg).SetQuestion(f.config.Zone, qtype)}
	s.query.RecursionDesired, s.query.Ns = false, authority
	var packet []byte
	if f.config.Key == (Key{}) {
		packet, err = s.query.Pack()
	} else {
		s.signature = &signature{key: f.config.Key}
		packet, err = s.signature.sign(s.query, dns.RcodeSuccess)
	}
	if err == nil {
		_, err = s.conn.Write(packet)
	}
	return s, err
}

func (s *stream) next(ctx context.Context) (*dns.Msg, error) {
	_ = s.conn.SetReadDeadline(time.Now().Add(maxSilence)) // if it is closed, the read says so
	packet, err := s.conn.ReadMsgHeader(nil)
	switch {
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errCutShort
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, fmt.Errorf("it fell silent for %v", maxSilence)
	case err != nil:
		return nil, err
	}
	s.bytes += int64(len(packet))
	msg := new(dns.Msg)
	if err := dnsclient.Unpack(msg, packet); err != nil {
		return nil, fmt.Errorf("it sent a malformed message: %w", err)
	}
	// Only the first message need repeat the question (RFC 5936 section 2.2.1).
	switch {
	case !msg.Response || msg.Id != s.query.Id || len(msg.Question) > 0 && !strings.EqualFold(msg.Question[0].Name, s.query.Question[0].Name):
		return nil, errors.New("it answered another question")
	case msg.IsTsig() != nil && msg.IsTsig().Error != dns.RcodeSuccess:
		return nil, rejection(msg.IsTsig())
	case msg.Rcode == dns.RcodeRefused:
		return nil, errRefused
	case msg.Rcode != dns.RcodeSuccess:
		return nil, fmt.Errorf("it answered %s", dnsclient.Rcode(msg))
	case msg.Truncated:
		return nil, errors.New("it sent a truncated message")
	case s.signature != nil:
		err = s.signature.follow(msg, packet)
	}
	return msg, err
}

// vouched is for the end of a reply, which must be signed (RFC 8945 section 5.3.1).
func (s *stream) vouched() error {
	if s.signature != nil && s.signature.skipped > 0 {
		return errors.New("its last message is not signed")
	}
	return nil
}

func (f *Follower) askSOA(ctx context.Context, primary netip.AddrPort) (*dns.SOA, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, soaWait, fmt.Errorf("it did not answer within %v", soaWait))
	defer cancel()
	s, err := f.ask(ctx, primary, dns.TypeSOA)
	if err != nil {
		return nil, err
	}
	reply, err := s.next(ctx)
	if err != nil {
		return nil, err
	}
	for _, rr := range reply.Answer {
		if soa, ok := rr.(*dns.SOA); ok && reply.Authoritative && strings.EqualFold(soa.Hdr.Name, f.config.Zone) {
			return soa, nil
		}
	}
	return nil, errors.New("it is not an authority for the zone")
}
