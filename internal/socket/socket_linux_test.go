package socket

import (
	"net"
	"testing"
)

func TestOverflowCountsWhatAFullSocketLoses(t *testing.T) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetReadBuffer(4096)
	for range 100 {
		_, _ = conn.WriteTo([]byte("query"), conn.LocalAddr())
	}
	if dropped := Overflow(conn); dropped < 50 || dropped > 99 {
		t.Errorf("%d of 100 were dropped", dropped)
	}
}
