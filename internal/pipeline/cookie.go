package pipeline

import (
	"crypto/subtle"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/dchest/siphash"
)

const (
	clientCookie = 8
	// CookieSize is a client's cookie and ours: a version, three reserved bytes, the time
	// and a hash (RFC 9018 section 4).
	CookieSize = clientCookie + 16
	// A cookie holds from a little before its time, since the clocks of a fleet differ.
	cookieEarly, cookieLife = 5 * time.Minute, time.Hour
)

// Secret is a key for SipHash-2-4.
type Secret [16]byte

// Cookies makes and checks server cookies (RFC 7873). Servers that share a secret accept
// each other's, whoever wrote them.
type Cookies struct {
	Secrets []Secret // the first makes cookies, and any may have made one
	// Required says that a client which sends a cookie over UDP must show ours.
	Required bool
	Now      func() time.Time
}

// SoundCookie reports whether a cookie option may have this length (RFC 7873 section 5.2.2).
func SoundCookie(length int) bool { return length == clientCookie || 16 <= length && length <= 40 }

// Make returns the option for the reply to a sound one. It allocates nothing.
func (c *Cookies) Make(sent []byte, client netip.Addr, now time.Time) (cookie [CookieSize]byte) {
	copy(cookie[:], sent[:clientCookie])
	cookie[clientCookie] = 1
	binary.BigEndian.PutUint32(cookie[12:], uint32(now.Unix()))
	c.Secrets[0].sign(&cookie, client)
	return cookie
}

// Valid reports whether we gave this cookie to this client, and not too long ago.
func (c *Cookies) Valid(sent []byte, client netip.Addr, now time.Time) bool {
	if len(sent) != CookieSize || sent[clientCookie] != 1 {
		return false
	}
	age := time.Duration(int32(uint32(now.Unix())-binary.BigEndian.Uint32(sent[12:]))) * time.Second
	if age < -cookieEarly || age > cookieLife {
		return false
	}
	want := [CookieSize]byte(sent)
	for i := range c.Secrets {
		c.Secrets[i].sign(&want, client)
		if subtle.ConstantTimeCompare(want[:], sent) == 1 {
			return true
		}
	}
	return false
}

func (s *Secret) sign(cookie *[CookieSize]byte, client netip.Addr) {
	var room [32]byte
	input, _ := client.WithZone("").AppendBinary(append(room[:0], cookie[:16]...))
	order := binary.LittleEndian
	order.PutUint64(cookie[16:], siphash.Hash(order.Uint64(s[:]), order.Uint64(s[8:]), input))
}
