package transfer

import (
	"crypto/hmac"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/miekg/dns"
)

const (
	// fudge is the seconds by which two clocks may differ (RFC 8945 section 10).
	fudge = 300
	// maxSkipped is how many messages in a row may be left for a later one's
	// signature to cover (RFC 8945 section 5.3.1).
	maxSkipped = 99
)

// signature is the TSIG of one exchange, in which each MAC covers the one before. It is
// a dns.TsigProvider: the library's own knows neither MD5 nor skipped messages. TSIG
// goes by the real clock, as the other side does.
type signature struct {
	key     Key
	mac     string // the last one, in hex
	replied bool
	skipped int
	pending []byte // the skipped messages
}

func (s *signature) sign(msg *dns.Msg, tsigError uint16) (packet []byte, err error) {
	msg.SetTsig(s.key.name, s.key.algorithm, fudge, time.Now().Unix()).IsTsig().Error = tsigError
	packet, s.mac, err = dns.TsigGenerateWithProvider(msg, s, s.mac, false)
	return packet, err
}

// follow checks the next message of a reply. It spoils the packet.
func (s *signature) follow(msg *dns.Msg, packet []byte) error {
	tsig := msg.IsTsig()
	if tsig == nil {
		if !s.replied || s.skipped == maxSkipped {
			return errors.New("its reply is not signed")
		}
		s.skipped, s.pending = s.skipped+1, append(s.pending, packet...)
		return nil
	}
	if err := dns.TsigVerifyWithProvider(packet, s, s.mac, s.replied); err != nil {
		return fmt.Errorf("its reply does not verify with the key %s: %w", s.key, err)
	}
	s.mac, s.replied, s.skipped, s.pending = tsig.MAC, true, 0, s.pending[:0]
	return nil
}

// Generate implements dns.TsigProvider.
func (s *signature) Generate(covered []byte, tsig *dns.TSIG) ([]byte, error) {
	if !s.key.named(tsig) {
		return nil, dns.ErrSecret
	}
	mac := hmac.New(hashes[s.key.algorithm], []byte(s.key.secret))
	if s.skipped > 0 {
		previous := 2 + len(s.mac)/2 // the last MAC and its length come first
		mac.Write(covered[:previous])
		mac.Write(s.pending)
		covered = covered[previous:]
	}
	mac.Write(covered)
	return mac.Sum(nil), nil
}

// Verify implements dns.TsigProvider.
func (s *signature) Verify(covered []byte, tsig *dns.TSIG) error {
	want, err := s.Generate(covered, tsig)
	if got, _ := hex.DecodeString(tsig.MAC); err == nil && !hmac.Equal(got, want) {
		return dns.ErrSig
	}
	return err
}

func (k Key) named(tsig *dns.TSIG) bool {
	return strings.EqualFold(tsig.Hdr.Name, k.name) && strings.EqualFold(tsig.Algorithm, k.algorithm)
}

// rejection says why a primary did not take our signature.
func rejection(tsig *dns.TSIG) error {
	switch tsig.Error {
	case dns.RcodeBadKey:
		return fmt.Errorf("it does not know the key %s with this algorithm (BADKEY)", tsig.Hdr.Name)
	case dns.RcodeBadSig:
		return fmt.Errorf("it has another secret for the key %s (BADSIG)", tsig.Hdr.Name)
	case dns.RcodeBadTime:
		return fmt.Errorf("its clock and ours differ by more than %d seconds (BADTIME)", fudge)
	}
	return fmt.Errorf("it answered with TSIG error %d", tsig.Error)
}
