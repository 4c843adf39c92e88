package simnet_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet"
)

func TestReplyHoldsTheFamilyAskedFor(t *testing.T) {
	query := new(dns.Msg).SetQuestion("a.example.", dns.TypeAAAA)
	reply := simnet.Reply(query, time.Minute, simnet.Campus(simnet.IPv4), simnet.Campus(simnet.IPv6))
	if len(reply.Answer) != 1 || reply.Answer[0].String() != "a.example.\t60\tIN\tAAAA\t2001:2::2" || !reply.RecursionAvailable {
		t.Errorf("got %v", reply)
	}
}

func TestASubnetSurvivesTheWire(t *testing.T) {
	for text, valid := range map[string]bool{"198.18.7.0/24": true, "2001:db8:7::/48": true, "0.0.0.0/0": false} {
		sent, read, subnet := new(dns.Msg), new(dns.Msg), netip.MustParsePrefix(text)
		simnet.SetSubnet(sent, subnet, 0)
		packed, err := sent.Pack()
		if err != nil {
			t.Fatal(err)
		}
		if err := read.Unpack(packed); err != nil {
			t.Fatal(err)
		}
		if got := simnet.Subnet(read); got.IsValid() != valid || valid && got != subnet {
			t.Errorf("%s is read as %v", text, got)
		}
	}
}
