package local

import (
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func outcome(msg *dns.Msg) string {
	switch {
	case msg == nil:
		return "asked"
	case len(msg.Answer) > 0:
		return strings.TrimPrefix(msg.Answer[0].String(), msg.Answer[0].Header().String())
	}
	return dns.RcodeToString[msg.Rcode] + " from " + msg.Ns[0].Header().Name
}

func TestOnlyNamesThatMeanNothingOutsideAreAnswered(t *testing.T) {
	usual, private := New(false, []string{"1.10.in-addr.arpa."}), New(true, nil)
	for _, e := range []struct {
		zones *Zones
		name  string
		qtype uint16
		want  string
	}{
		{usual, "a.localhost.", dns.TypeAAAA, "::1"},
		{usual, "localhost.", dns.TypeMX, "NOERROR from localhost."},
		{usual, "1.0.0.127.in-addr.arpa.", dns.TypePTR, "localhost."},
		{usual, "0.127.in-addr.arpa.", dns.TypePTR, "NOERROR from 127.in-addr.arpa."},
		{usual, "onion.", dns.TypeA, "NXDOMAIN from onion."},
		{usual, "1.31.172.in-addr.arpa.", dns.TypePTR, "NXDOMAIN from 31.172.in-addr.arpa."},
		{usual, "1.32.172.in-addr.arpa.", dns.TypePTR, "asked"},
		{usual, "2.10.in-addr.arpa.", dns.TypePTR, "NXDOMAIN from 10.in-addr.arpa."},
		{usual, "2.1.10.in-addr.arpa.", dns.TypePTR, "asked"},
		{usual, "home.arpa.", dns.TypeDS, "asked"},
		{usual, "a.internal.", dns.TypeA, "NXDOMAIN from internal."},
		{private, "a.internal.", dns.TypeA, "asked"},
		{private, "a.invalid.", dns.TypeA, "NXDOMAIN from invalid."},
	} {
		if got := outcome(e.zones.Answer(e.name, e.qtype)); got != e.want {
			t.Errorf("%s %s: got %s, want %s", e.name, dns.TypeToString[e.qtype], got, e.want)
		}
	}
}
