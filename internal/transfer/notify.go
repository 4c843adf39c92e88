package transfer

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

// running lists the followers of the process, since a NOTIFY may come to any listener.
var running struct {
	sync.RWMutex
	followers []*Follower
}

func enlist(f *Follower) (remove func()) {
	running.Lock()
	defer running.Unlock()
	running.followers = append(running.followers, f)
	return func() {
		running.Lock()
		defer running.Unlock()
		running.followers = slices.DeleteFunc(running.followers, func(other *Follower) bool { return other == f })
	}
}

// Notify takes a NOTIFY with one question, and its packet if the listener still has
// that. It returns the reply, or nil if the message is not for it: the zone is not
// followed, or the sender is not its primary. An error is for the log.
//
// A NOTIFY need not be signed. It only brings on a check, which is.
func Notify(msg *dns.Msg, packet []byte, from netip.Addr) (reply []byte, err error) {
	zone := dns.CanonicalName(msg.Question[0].Name)
	isSender := func(primary netip.AddrPort) bool { return primary.Addr().WithZone("") == from.Unmap().WithZone("") }
	var told []*Follower
	running.RLock()
	for _, f := range running.followers {
		if f.config.Zone == zone && msg.Question[0].Qtype == dns.TypeSOA {
			err = fmt.Errorf("%s is not a primary of %s", from, zone)
			if slices.ContainsFunc(f.config.Primaries, isSender) {
				told = append(told, f)
			}
		}
	}
	running.RUnlock()
	if len(told) == 0 {
		return nil, err
	}

	reply, err = acknowledge(msg, packet, told)
	// Without the packet, a good signature may fail over how its names were compressed.
	if err == nil || packet == nil && errors.Is(err, dns.ErrSig) {
		for _, f := range told {
			f.wake()
		}
	}
	return reply, err
}

func acknowledge(msg *dns.Msg, packet []byte, told []*Follower) ([]byte, error) {
	reply := new(dns.Msg).SetReply(msg)
	reply.Authoritative = true
	if msg.IsEdns0() != nil {
		reply.SetEdns0(pipeline.UDPSize, false)
	}
	tsig := msg.IsTsig()
	if tsig == nil {
		return reply.Pack()
	}
	signer := &signature{key: Key{name: tsig.Hdr.Name, algorithm: tsig.Algorithm}, mac: tsig.MAC}
	tsigError, cause := uint16(dns.RcodeBadKey), dns.ErrSecret
	for _, f := range told {
		if key := f.config.Key; key.named(tsig) {
			signer.key, cause = key, verify(msg, packet, key)
			if cause == nil {
				return signer.sign(reply, dns.RcodeSuccess)
			}
			tsigError = dns.RcodeBadSig
			if errors.Is(cause, dns.ErrTime) {
				tsigError = dns.RcodeBadTime
			}
		}
	}
	reply.Rcode = dns.RcodeNotAuth
	refusal, err := signer.sign(reply, tsigError)
	if err != nil {
		return nil, err
	}
	return refusal, fmt.Errorf("its signature with the key %s fails: %w", tsig.Hdr.Name, cause)
}

// verify packs the message anew if it must, with and without compression.
func verify(msg *dns.Msg, packet []byte, key Key) error {
	if packet != nil {
		return dns.TsigVerifyWithProvider(bytes.Clone(packet), &signature{key: key}, "", false)
	}
	err := dns.ErrSig
	for _, compress := range []bool{true, false} {
		again := *msg
		again.Compress = compress
		if packet, _ := again.Pack(); packet != nil && errors.Is(err, dns.ErrSig) {
			err = verify(msg, packet, key)
		}
	}
	return err
}
