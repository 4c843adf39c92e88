//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/activedns/activedns/internal/bench/simulated"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire"
	"github.com/activedns/activedns/test/internal/harness"
)

// The worlds have the same names, hosts and hazards.
var worlds = []world{
	{id: "usual", title: "The usual world"},
	{id: "mapped", title: "The well-mapped world", wellMapped: true},
}

type world struct {
	id, title  string
	wellMapped bool
}

func (w world) generate(opts options) *simnet.World {
	return simnet.Generate(simnet.SampleNames(opts.names), simnet.Options{Seed: opts.seed, MissDelay: true, WellMapped: w.wellMapped})
}

// A contender is one resolver of the comparison.
type contender struct {
	id, title string
	addr      netip.AddrPort
	peer      bool // activedns is to beat it

	// For one that runs on the campus:
	line   []string // which names the file "config" in its directory
	config string
}

const ours, smartDNS, unbound = "activedns", "smartdns", "unbound"

// contenders puts activedns first, since bench takes differences from the first.
func contenders(w *simnet.World, files wire.Files, program string) []contender {
	local := func(port uint16) netip.AddrPort { return netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port) }
	serve := []string{program, "serve", "-c", "config"}
	return []contender{
		{id: ours, title: "activedns", addr: local(5301), line: serve, config: corefile(5301, w, files, "tls")},
		{id: "ping", title: "activedns, `verify ping`", addr: local(5302), line: serve, config: corefile(5302, w, files, "ping")},
		{
			id: smartDNS, title: harness.Versioned("SmartDNS", "smartdns", "-v"), peer: true, addr: local(5303),
			line: []string{"smartdns", "-f", "-x", "-p", "-", "-c", "config"}, config: smartDNSConfig(5303, w, files),
		},
		{
			id: unbound, title: harness.Versioned("Unbound", "unbound", "-V"), peer: true, addr: local(5304),
			line: []string{"unbound", "-d", "-c", "config"}, config: unboundConfig(5304, files),
		},
		{id: "google", title: "Google stand-in", peer: true, addr: w.Resolvers()[simulated.Google].Addr},
		{id: "114", title: "114 stand-in", peer: true, addr: w.Resolvers()[simulated.Public114].Addr},
	}
}

// corefile has no seed: like its peers, the server learns the names from its
// clients. Every rate and period is at its default.
func corefile(port int, w *simnet.World, files wire.Files, verify string) string {
	return fmt.Sprintf(`.:%d {
	bind 127.0.0.1
	activedns {
		resolvers %s
		ca %q
		allow %s
		verify %s
		admin off
	}
	recurse {
		hints %q
		trust_anchor off
	}
}
`, port, strings.Join(w.ResolverArgs(), " "), files.CA, strings.Join(simnet.AllowArgs(), " "), verify, files.Hints)
}

// smartDNSConfig reaches each upstream as activedns does. The cache size and the
// speed checks are those of Debian's sample file, and first-ping and
// serve-expired are the defaults.
func smartDNSConfig(port int, w *simnet.World, files wire.Files) string {
	text := fmt.Sprintf(`bind 127.0.0.1:%d
speed-check-mode ping,tcp:80,tcp:443
response-mode first-ping
prefetch-domain yes
serve-expired yes
cache-size 16384
cache-persist no
log-level warn
log-num 0
ca-file %s
`, port, files.CA)
	for _, s := range w.Resolvers() {
		switch s.Transport {
		case dnsclient.TLS:
			text += fmt.Sprintf("server-tls %s -host-name %s -tls-host-verify %[2]s\n", s.Addr, s.Name)
		case dnsclient.HTTPS:
			text += fmt.Sprintf("server-https https://%s%s -host-name %s -tls-host-verify %[3]s -http-host %[3]s\n", s.Addr, s.Path, s.Name)
		default:
			text += fmt.Sprintf("server %s\n", s.Addr)
		}
	}
	return text
}

// unboundConfig turns prefetch on. Nobody validates, as the root is unsigned.
func unboundConfig(port int, files wire.Files) string {
	return fmt.Sprintf(`server:
	interface: 127.0.0.1@%d
	username: ""
	chroot: ""
	directory: ""
	pidfile: ""
	use-syslog: no
	root-hints: %q
	module-config: "iterator"
	prefetch: yes
remote-control:
	control-enable: no
`, port, files.Hints)
}
