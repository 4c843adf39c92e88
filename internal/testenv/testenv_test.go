package testenv_test

import (
	"bufio"
	"net"
	"testing"

	"github.com/activedns/activedns/internal/testenv"
)

func TestRedisAnswersAndStopsWithItsTest(t *testing.T) {
	testenv.Need(t, "redis-server")
	var addr string
	t.Run("running", func(t *testing.T) {
		addr = testenv.Redis(t)
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		if _, err := conn.Write([]byte("PING\r\n")); err != nil {
			t.Fatal(err)
		}
		if line, err := bufio.NewReader(conn).ReadString('\n'); line != "+PONG\r\n" {
			t.Fatalf("PING got %q, %v", line, err)
		}
	})
	if conn, err := net.Dial("tcp", addr); err == nil {
		conn.Close()
		t.Error("the server outlived its test")
	}
}

func TestSealedLeavesOnlyLoopback(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	links, err := net.Interfaces()
	if err != nil {
		t.Fatal(err)
	}
	for _, link := range links {
		if up, loopback := link.Flags&net.FlagUp != 0, link.Flags&net.FlagLoopback != 0; up != loopback {
			t.Errorf("%s: up is %v", link.Name, up)
		}
	}
}
