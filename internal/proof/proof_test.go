package proof

import (
	"testing"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

func TestErrorPagesAreComparedByProduct(t *testing.T) {
	for servers, same := range map[[2]string]bool{
		{"BunnyCDN-DE1-1078", "BunnyCDN-AMS1-1444"}:       true,
		{"ECS (nyb/1D2E)", "ECS (lga/1386)"}:              true,
		{"nginx/1.24.0", "nginx"}:                         true,
		{"", ""}:                                          true,
		{"AkamaiGHost", "AkamaiNetStorage"}:               false,
		{"Microsoft-IIS/10.0", "Microsoft-HTTPAPI/2.0"}:   false,
		{"Windows-Azure-Blob/1.0", "Windows-Azure-Web/1"}: false,
		{"nginx", ""}:                                     false,
	} {
		err := Difference(table.Reference{Status: 404, Server: servers[0]}, probe.Reply{Status: 404, Server: servers[1]})
		if (err == nil) != same {
			t.Errorf("%q: %v", servers, err)
		}
	}
}

func TestAReplyIsSlowerOnANewOrAnOpenConnection(t *testing.T) {
	const ms = time.Millisecond
	timing := func(rtt, work time.Duration) table.Timing {
		return table.Timing{Total: Trips*rtt + work, Turn: rtt + work}
	}
	for _, c := range []struct {
		ours, owners table.Timing
		nearer       time.Duration
		slower       bool
	}{
		{timing(5*ms, 400*ms), timing(40*ms, 0), 0, true},
		{timing(5*ms, 400*ms), timing(150*ms, 0), 0, true},
		{timing(5*ms, 400*ms), timing(40*ms, 380*ms), 0, false},
		{timing(5*ms, 15*ms), timing(8*ms, 0), 0, false},
		{timing(50*ms, 0), timing(20*ms, 0), 0, true},
		{timing(50*ms, 0), timing(20*ms, 0), 40 * ms, false},
		{timing(5*ms, 400*ms), table.Timing{}, 0, false},
	} {
		if err := (&Trial{Timing: c.ours}).Slower(c.owners, c.nearer); (err != nil) != c.slower {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
