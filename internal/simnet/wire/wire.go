// Package wire puts a simulated world on real sockets, for real programs.
//
// It makes two network namespaces, the campus and the internet, each with one
// TUN device. A relay carries packets between the two, and asks the world which
// to delay, drop or refuse. In the internet every simulated address is local,
// so the kernel answers pings and this process is every server.
//
// The namespaces have no name and no link to the host's network. They go when
// the last process in them does. Start needs Linux, root and the ip program.
package wire

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/activedns/activedns/internal/simnet"
)

const device = "sim0"

// Net is a world on real sockets.
type Net struct {
	world     *simnet.World
	authority *authority
	campus    *namespace
	closers   []io.Closer
	running   sync.WaitGroup
	held      atomic.Int32 // replies that a resolver is still working on
}

// Start puts w on real sockets. Later changes to w take effect at once.
func Start(w *simnet.World) (*Net, error) {
	n := &Net{world: w}
	if err := n.start(); err != nil {
		n.Close()
		return nil, fmt.Errorf("putting the world on sockets: %w", err)
	}
	return n, nil
}

func (n *Net) start() (err error) {
	n.authority, err = newAuthority()
	if err != nil {
		return err
	}
	v4, v6 := simnet.Campus(simnet.IPv4), simnet.Campus(simnet.IPv6)
	// The campus sends everything to the relay, which counts and drops what is
	// bound for outside the world. Any of its users may ping.
	addresses := []string{fmt.Sprintf("address add %s/24 dev %s", v4, device), fmt.Sprintf("address add %s/64 dev %s nodad", v6, device)}
	routes := []string{fmt.Sprintf("route add %s/32 dev %s", v4, device), fmt.Sprintf("route add %s/128 dev %s", v6, device)}
	for i := range simnet.Uplinks {
		addresses = append(addresses, fmt.Sprintf("address add %s/24 dev %s", simnet.Uplink(i), device))
		routes = append(routes, fmt.Sprintf("route add %s/32 dev %s", simnet.Uplink(i), device))
	}
	campus, near, err := n.addSide("ipv4/ping_group_range", "0 2147483647", append(addresses, "route add 0.0.0.0/0 dev "+device, "route add ::/0 dev "+device)...)
	if err != nil {
		return err
	}
	n.campus = campus
	// The local routes are in the main table, where the campus's longer prefix
	// takes its own addresses out of them.
	for _, prefix := range simnet.Ranges() {
		routes = append(routes, fmt.Sprintf("route add local %s dev lo table main", prefix))
	}
	internet, far, err := n.addSide("ipv6/ip_nonlocal_bind", "1", routes...)
	if err != nil {
		return err
	}
	if err := internet.do(n.listen); err != nil {
		return err
	}
	alarm, err := newAlarm()
	if err != nil {
		return err
	}
	n.closers = append(n.closers, alarm)
	r := &relay{world: n.world, campus: near, internet: far, delayed: &queue{alarm: alarm}}
	n.running.Go(func() { r.delayed.drain(near) })
	n.running.Go(r.outward)
	n.running.Go(r.inward)
	return nil
}

// addSide makes a namespace with a TUN device, one sysctl and some ip commands.
func (n *Net) addSide(sysctl, value string, commands ...string) (ns *namespace, tun *os.File, err error) {
	ns, err = newNamespace()
	if err != nil {
		return nil, nil, err
	}
	n.closers = append(n.closers, ns)
	err = ns.do(func() error {
		tun, err = openTUN(device)
		if err != nil {
			return err
		}
		n.closers = append(n.closers, tun)
		if err := os.WriteFile("/proc/sys/net/"+sysctl, []byte(value), 0); err != nil {
			return err
		}
		// The long queue holds a burst while the relay waits for a processor.
		return ip(append([]string{"link set lo up", "link set " + device + " txqueuelen 20000 up"}, commands...))
	})
	return ns, tun, err
}

func ip(commands []string) error {
	path, err := exec.LookPath("ip")
	if errors.Is(err, exec.ErrNotFound) {
		path = "/usr/sbin/ip"
	}
	cmd := exec.Command(path, "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("ip: %w: %s", err, out)
	}
	return nil
}

// Inside calls f on the campus. Sockets that f opens and processes that it
// starts are there, and stay there. Goroutines that it starts are not.
func (n *Net) Inside(f func() error) error { return n.campus.do(f) }

// Dial connects from the campus. The address must be an IP address and a port:
// looking up a name would use the host's network.
func (n *Net) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	if host, _, _ := net.SplitHostPort(address); net.ParseIP(host) == nil {
		return nil, fmt.Errorf("%q is not an IP address and a port", address)
	}
	err = n.Inside(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// CA returns, as PEM, the authority that signs the world's valid certificates.
func (n *Net) CA() []byte { return n.authority.pem() }

// Close stops the servers and the relay, and lets go of the namespaces.
func (n *Net) Close() {
	for _, closer := range slices.Backward(n.closers) {
		_ = closer.Close()
	}
	n.running.Wait()
}
