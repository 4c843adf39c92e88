package demo

import (
	"net"
	"strings"
	"testing"
	"time"
)

func TestReport(t *testing.T) {
	const ms = time.Millisecond
	var out strings.Builder
	report(&out, []outcome{
		{before: 10 * ms, after: 10 * ms},
		{before: 60 * ms, after: 4 * ms, steered: true},
		{before: 20 * ms, after: 7 * ms, steered: true, broken: true},
	})
	got := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{"(simulated)", "all 3 names with a host 30.0 ms 7.0 ms", "the 2 sent to another edge 40.0 ms 5.5 ms", "the site: 1"} {
		if !strings.Contains(got, want) {
			t.Errorf("want %q in:\n%s", want, &out)
		}
	}
}

func TestAnAddressInUseIsPassedOver(t *testing.T) {
	busy, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer busy.Close()
	addr, err := freeAddr(busy.LocalAddr().String())
	if err != nil || !addr.Addr().IsLoopback() || addr.String() == busy.LocalAddr().String() {
		t.Errorf("got %v, %v beside %v", addr, err, busy.LocalAddr())
	}
}
