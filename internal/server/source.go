package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"

	"github.com/coredns/caddy"

	"github.com/activedns/activedns"
	"github.com/activedns/activedns/internal/service"
	"github.com/activedns/activedns/internal/socket"
	"github.com/activedns/activedns/internal/textfile"
)

// Source is a Corefile: the file at Path, or Text under that name.
type Source struct {
	Path string
	Text string
}

func (s Source) read() (caddy.Input, error) {
	text := []byte(s.Text)
	if s.Text == "" {
		var err error
		text, err = textfile.Read(s.Path)
		if err != nil {
			return nil, err
		}
	}
	corefile := caddy.CaddyfileInput{Filepath: s.Path, Contents: text, ServerTypeName: serverType}
	return corefile, nil
}

// load also finds the mistakes that CoreDNS would let pass.
func (s Source) load() (caddy.Input, error) {
	corefile, err := s.read()
	if err != nil {
		return nil, err
	}
	return corefile, foreign(corefile, inspect(corefile))
}

// Builtin returns the built-in configuration as it is written.
func Builtin() Source {
	return Source{Path: "built-in Corefile", Text: activedns.Corefile()}
}

// FittedBuiltin returns the built-in configuration, changed where it names a
// port that cannot be had, with a sentence for each change.
func FittedBuiltin() (source Source, changes []string, err error) {
	const metricsAddr = "127.0.0.1:9153"
	source = Builtin()
	if taken := canListen(":53"); taken != nil {
		if err := canListen(":1053"); err != nil {
			return source, nil, fmt.Errorf("neither port 53 (%w) nor port 1053 (%w) can be had; name another in a Corefile", taken, err)
		}
		source.Text = strings.Replace(source.Text, ".:53 ", ".:1053 ", 1)
		changes = append(changes, fmt.Sprintf("Port 53 cannot be had (%v), so the server takes port 1053.", taken))
	}
	if err := canListen(metricsAddr); err != nil && (!service.Succeeding() || !canShare(metricsAddr)) {
		source.Text = strings.Replace(source.Text, "prometheus "+metricsAddr, "", 1)
		changes = append(changes, fmt.Sprintf("%s cannot be had (%v), so there are no metrics.", metricsAddr, err))
	}
	return source, changes, nil
}

// vacant says what stands in the way of a listener such as dns://:53. Plain DNS
// goes by TCP, since a server that is stopping may keep UDP for its last replies.
func vacant(listener string) error {
	var err error
	switch scheme, addr, _ := strings.Cut(listener, "://"); scheme {
	case "quic", "https3":
		err = canListenUDP(addr)
	default:
		err = canListenTCP(addr)
	}
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("another program listens on %s; stop it, or name another port, or another address with bind", listener)
	case errors.Is(err, syscall.EACCES):
		return fmt.Errorf("this user may not listen on %s; that needs CAP_NET_BIND_SERVICE, or a port from 1024 up", listener)
	}
	return nil // CoreDNS reports the rest
}

// canListen binds without SO_REUSEPORT. With it, CoreDNS would quietly share the
// port with another server.
func canListen(addr string) error {
	return cmp.Or(canListenTCP(addr), canListenUDP(addr))
}

// canShare is for a port that the process before this one may hold.
func canShare(addr string) bool {
	ln, err := socket.Shared.Listen(context.Background(), "tcp", addr)
	return err == nil && ln.Close() == nil
}

func canListenTCP(addr string) error {
	if service.Given("tcp", addr) {
		return nil
	}
	stream, err := net.Listen("tcp", addr)
	if err != nil {
		return rootCause(err)
	}
	return stream.Close()
}

func canListenUDP(addr string) error {
	if service.Given("udp", addr) {
		return nil
	}
	packets, err := net.ListenPacket("udp", addr)
	if err != nil {
		return rootCause(err)
	}
	return packets.Close()
}

func rootCause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return err
}
