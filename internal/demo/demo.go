// Package demo sets the real server into a simulated internet, and tells what
// its clients get. Every figure comes from DNS answers and the world's own truth.
package demo

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/simnet"
)

const (
	sampleNames = 500
	maxNames    = 100_000 // as many as the default of top
	worldSeed   = 1
)

// Demo is a simulated world, and the Corefile of a server within it.
type Demo struct {
	Corefile string
	Addr     netip.AddrPort
	Admin    admin.Client

	world *simnet.World
	// Close gives the process its real network back.
	Close func()
}

// New builds a world around some names, or around invented ones, and makes it
// the network of the next server that starts. Its files go into dir.
func New(names []string, dir string) (*Demo, error) {
	if len(names) == 0 {
		names = simnet.SampleNames(sampleNames)
	}
	world := simnet.Generate(names[:min(len(names), maxNames)], simnet.Options{Seed: worldSeed, Unlimited: true})
	seed, hints := filepath.Join(dir, "names.txt"), filepath.Join(dir, "root.hints")
	if err := os.WriteFile(seed, []byte(strings.Join(world.Names(), "\n")+"\n"), 0o600); err != nil {
		return nil, err
	}
	if err := os.WriteFile(hints, []byte(world.RootHints()), 0o600); err != nil {
		return nil, err
	}
	addr, err := freeAddr("127.0.0.1:1053")
	if err != nil {
		return nil, err
	}
	adminAddr, err := freeAddr(admin.DefaultAddr)
	if err != nil {
		return nil, err
	}

	return &Demo{
		Corefile: fmt.Sprintf(corefile, addr.Port(), dir, seed, strings.Join(world.ResolverArgs(), " "),
			strings.Join(simnet.AllowArgs(), " "), adminAddr, hints),
		Addr: addr, Admin: admin.Client{Addr: adminAddr.String()},
		world: world, Close: environ.Use(environ.Env{DNS: world, Probes: world}),
	}, nil
}

// The rates are lifted, and the monitor sweeps often enough to be watched.
const corefile = `.:%d {
    bind 127.0.0.1
    querylog "%[2]s/queries.jsonl" {
        rotate 10MB 1
    }
    activedns {
        data "%[2]s"
        seed "%s"
        resolvers %s
        resolver_rate 10000000
        probe_rate 10000000
        monitor 5s
        allow %s
        admin %s
    }
    recurse {
        hints "%s"
        trust_anchor off
        ipv6 on
    }
}
`

// freeAddr returns the preferred address if nothing uses it, or else another on loopback.
func freeAddr(preferred string) (addr netip.AddrPort, err error) {
	for _, try := range []string{preferred, "127.0.0.1:0", "127.0.0.1:0", "127.0.0.1:0"} {
		addr, err = bindBoth(try)
		if err == nil {
			break
		}
	}
	return addr, err
}

func bindBoth(addr string) (netip.AddrPort, error) {
	stream, err := net.Listen("tcp", addr)
	if err != nil {
		return netip.AddrPort{}, err
	}
	defer stream.Close()
	packets, err := net.ListenPacket("udp", stream.Addr().String())
	if err != nil {
		return netip.AddrPort{}, err
	}
	defer packets.Close()
	return netip.ParseAddrPort(stream.Addr().String())
}
