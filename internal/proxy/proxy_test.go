package proxy

import (
	"bytes"
	"io"
	"net/netip"
	"strings"
	"testing"
)

const query = "\x12\x34\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00\x02\x00\x01"

var (
	balancer = netip.MustParseAddrPort("10.0.0.1:999")
	trusted  = Trusted{netip.MustParsePrefix("10.0.0.0/24")}
	fromIPv4 = Signature + "\x21\x12\x00\x0c\xc0\x00\x02\x07\x0a\x00\x00\x02\x04\x00\x00\x35"
	ipv6     = "\x20\x01\x0d\xb8" + strings.Repeat("\x00", 11) + "\x07"
	mapped   = strings.Repeat("\x00", 10) + "\xff\xff\xc0\x00\x02\x07"
)

func TestHeaders(t *testing.T) {
	for name, test := range map[string]struct{ header, client string }{
		"IPv4":              {fromIPv4, "192.0.2.7:1024"},
		"IPv6, and a value": {Signature + "\x21\x21\x00\x28" + ipv6 + ipv6 + "\x04\x00\x00\x35\xe0\x00\x01x", "[2001:db8::7]:1024"},
		"mapped":            {Signature + "\x21\x22\x00\x24" + mapped + mapped + "\x04\x00\x00\x35", "192.0.2.7:1024"},
		"a health check":    {Signature + "\x20\x00\x00\x00", balancer.String()},
		"none":              {"", balancer.String()},
		"version 3":         {Signature + "\x31\x12\x00\x0c" + fromIPv4[16:], ""},
		"a Unix socket":     {Signature + "\x21\x31\x00\x0c" + fromIPv4[16:], ""},
		"too short":         {Signature + "\x21\x12\x00\x04abcd", ""},
		"too long":          {Signature + "\x21\x12\xff\xff", ""},
	} {
		rest, client := trusted.Unwrap([]byte(test.header+query), balancer)
		if test.client == "" && rest != nil || test.client != "" && (string(rest) != query || client.String() != test.client) {
			t.Errorf("%s, in a datagram: %q from %v", name, rest, client)
		}
		stream := strings.NewReader(test.header + query)
		client, ahead, err := Read(stream, balancer)
		rest, _ = io.ReadAll(stream)
		if (test.client == "") != (err != nil) || err == nil && (string(ahead)+string(rest) != query || client.String() != test.client) {
			t.Errorf("%s, on a stream: %q and %q from %v: %v", name, ahead, rest, client, err)
		}
	}
}

func TestAStrangersHeaderIsNotBelieved(t *testing.T) {
	stranger := netip.MustParseAddrPort("10.0.1.1:999")
	if rest, client := trusted.Unwrap([]byte(fromIPv4+query), stranger); client != stranger || string(rest) != fromIPv4+query {
		t.Errorf("%q from %v", rest, client)
	}
}

func FuzzDatagramsAndStreamsAgree(f *testing.F) {
	f.Add([]byte(fromIPv4 + query))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, want := trusted.Unwrap(data, balancer)
		if got, _, err := Read(bytes.NewReader(data), balancer); err == nil && got != want {
			t.Errorf("%v and %v", got, want)
		}
	})
}
