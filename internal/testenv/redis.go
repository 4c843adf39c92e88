package testenv

import (
	"bufio"
	"net"
	"strconv"
	"strings"
	"testing"
)

// redisTries covers another process taking the port before Redis binds it.
const redisTries = 5

// Redis starts an empty redis-server on a free loopback port, and returns its
// host:port. The server stops with the test.
func Redis(t testing.TB) string {
	t.Helper()
	path := Need(t, "redis-server")
	var said strings.Builder
	for range redisTries {
		port := strconv.Itoa(FreePort(t))
		cmd := Command(path, "--bind", "127.0.0.1", "--port", port, "--dir", t.TempDir(), "--save", "")
		out, err := cmd.StdoutPipe()
		if err != nil {
			t.Fatal(err)
		}
		Start(t, cmd)
		lines := bufio.NewScanner(out)
		for lines.Scan() {
			said.WriteString(lines.Text() + "\n")
			if strings.Contains(lines.Text(), "Ready to accept connections") {
				go func() { // a full pipe would stop the server
					for lines.Scan() {
					}
				}()
				return net.JoinHostPort("127.0.0.1", port)
			}
		}
	}
	t.Fatalf("redis-server did not start:\n%s", &said)
	return ""
}

// FreePort returns a loopback TCP port that nothing was using a moment ago.
func FreePort(t testing.TB) int {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port
}
