package pipeline

import (
	"encoding/hex"
	"net/netip"
	"testing"
	"time"
)

func unhex(text string) []byte {
	data, _ := hex.DecodeString(text)
	return data
}

// The values are those of RFC 9018 appendix A.
func TestCookiesAreThoseOfOtherServers(t *testing.T) {
	first, second := Secret(unhex("e5e973e5a6b2a43f48e7dc849e37bfcf")), Secret(unhex("445536bcd2513298075a5d379663c962"))
	for _, c := range []struct {
		secret       Secret
		client, want string
		at           int64
	}{
		{first, "198.51.100.100", "2464c4abcf10c957010000005cf79f111f8130c3eee29480", 1559731985},
		{first, "203.0.113.203", "fc93fc62807ddb86010000005cf7a9acf73a7810aca2381e", 1559734700},
		{second, "2001:db8:220:1:59de:d0f4:8769:82b8", "22681ab97d52c298010000005cf7c609a6bb79d16625507a", 1559741961},
	} {
		client, at, want := netip.MustParseAddr(c.client), time.Unix(c.at, 0), unhex(c.want)
		if got := (&Cookies{Secrets: []Secret{c.secret}}).Make(want, client, at); got != [CookieSize]byte(want) {
			t.Errorf("got %x, want %x", got, want)
		}
		rolled := Cookies{Secrets: []Secret{{1}, c.secret}}
		for age, valid := range map[time.Duration]bool{-301 * time.Second: false, -time.Minute: true, time.Hour: true, 3601 * time.Second: false} {
			if rolled.Valid(want, client, at.Add(age)) != valid || rolled.Valid(want, client.Next(), at) {
				t.Errorf("at the age of %v, %x is valid: %v, or it is for another client", age, want, !valid)
			}
		}
	}
	reserved := unhex("fc93fc62807ddb8601abcdef5cf78f71a314227b6679ebf5")
	if !(&Cookies{Secrets: []Secret{first}}).Valid(reserved, netip.MustParseAddr("203.0.113.203"), time.Unix(1559727985, 0)) {
		t.Error("a cookie with reserved bytes is refused")
	}
}
