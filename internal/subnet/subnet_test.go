package subnet

import (
	"errors"
	"net/netip"
	"testing"

	"github.com/miekg/dns"
)

func TestOf(t *testing.T) {
	for addr, want := range map[string]string{"192.0.2.77": "192.0.2.0/24", "2001:db8:1:2::3": "2001:db8:1::/48"} {
		if got := Of(netip.MustParseAddr(addr)).String(); got != want {
			t.Errorf("%s is in %s", addr, got)
		}
	}
}

func TestParse(t *testing.T) {
	const refused = "invalid Prefix"
	for text, want := range map[string]string{
		"192.0.2.77/24": "192.0.2.0/24", "192.0.2.77": "192.0.2.77/32", "2001:db8::1": "2001:db8::1/128", "fe80::1%eth0": "fe80::1/128",
		"::ffff:192.0.2.77/120": "192.0.2.0/24", "::ffff:192.0.2.77": "192.0.2.77/32", "::ffff:0:0/80": "::/80",
		"": refused, "192.0.2/24": refused, "192.0.2.0/33": refused, "example.com": refused,
	} {
		if got, err := Parse(text); got.String() != want || (err != nil) != (want == refused) {
			t.Errorf("%q gives %s and %v, want %s", text, got, err, want)
		}
	}
}

// echo returns a reply, as it comes off the wire, with one option for each network.
func echo(t *testing.T, scope uint8, networks ...netip.Prefix) *dns.Msg {
	msg := new(dns.Msg).SetQuestion("a.test.", dns.TypeA).SetEdns0(dns.MinMsgSize, false)
	for _, network := range networks {
		Attach(msg, network)
	}
	for _, option := range msg.IsEdns0().Option {
		option.(*dns.EDNS0_SUBNET).SourceScope = scope
	}
	wire, err := msg.Pack()
	if err := errors.Join(err, msg.Unpack(wire)); err != nil {
		t.Fatal(err)
	}
	return msg
}

func TestScopeTakesOnlyTheEchoOfTheQuery(t *testing.T) {
	v4, v6 := netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8::/48")
	other := netip.MustParsePrefix("192.0.3.0/24")
	for name, c := range map[string]struct {
		asked netip.Prefix
		reply *dns.Msg
		scope int
		err   error
	}{
		"IPv4":            {v4, echo(t, 20, v4), 20, nil},
		"IPv6":            {v6, echo(t, 40, v6), 40, nil},
		"no EDNS":         {v4, new(dns.Msg), 0, nil},
		"no option":       {v4, echo(t, 20, netip.Prefix{}), 0, nil},
		"not asked":       {netip.Prefix{}, echo(t, 20, v4), 0, nil},
		"another network": {v4, echo(t, 20, other), 0, ErrOther},
		"another length":  {v4, echo(t, 20, netip.PrefixFrom(v4.Addr(), 25)), 0, ErrOther},
		"another family":  {v4, echo(t, 20, v6), 0, ErrOther},
		"a second option": {v4, echo(t, 20, v4, other), 0, ErrOther},
	} {
		if scope, err := Scope(c.reply, c.asked); scope != c.scope || !errors.Is(err, c.err) {
			t.Errorf("%s: scope %d, %v", name, scope, err)
		}
	}
}
