package table_test

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/table"
)

func TestAnUnparsedHTTPSRecordMayCarryECH(t *testing.T) {
	for rrtype, want := range map[uint16]bool{dns.TypeHTTPS: true, dns.TypeCAA: false} {
		reply := &dns.Msg{Answer: []dns.RR{&dns.RFC3597{Hdr: dns.RR_Header{Name: "example.com.", Rrtype: rrtype}}}}
		if got := table.CarriesECH(reply); got != want {
			t.Errorf("%s as bytes: %v, want %v", dns.Type(rrtype), got, want)
		}
	}
}
