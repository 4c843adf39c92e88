//go:build linux

package main

import (
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/activedns/activedns/test/internal/harness"
)

// One server runs at a time, so all have the same addresses.
var listenAddr = netip.MustParseAddrPort("127.0.0.1:5300")

const (
	adminAddr = "127.0.0.1:8053"
	pprofAddr = "127.0.0.1:6053"
)

// contender is one server in one configuration.
type contender struct {
	id, label string
	validates bool
	threads   int // if it is set, the server has both cores

	// For activedns:
	options string // further lines of its block
	keys    string // further listeners
	lines   string // further directives
	view    bool   // the staff have a server block of their own
	steered bool   // it starts with a table

	// For a peer:
	program     string // empty for activedns
	versionFlag string
	file        string            // the name of its configuration
	config      string            // in which $DIR stands for its directory
	more        map[string]string // other files
	args        []string
}

var (
	cached  = contender{id: "cached", label: "activedns, cached"}
	steered = contender{id: "steered", label: "activedns, steered", steered: true}

	unbound = contender{
		id: "unbound", label: "Unbound", program: "unbound", versionFlag: "-V",
		file: "unbound.conf", args: []string{"-d", "-c", "unbound.conf"},
		config: fmt.Sprintf(`server:
	interface: %s@%d
	num-threads: 1
	username: ""
	chroot: ""
	directory: "$DIR"
	pidfile: ""
	use-syslog: no
	do-ip6: no
	root-hints: "$DIR/hints"
	module-config: "iterator"
	qname-minimisation: yes
	msg-cache-size: 64m
	rrset-cache-size: 128m
	outgoing-range: 4096
	num-queries-per-thread: 2048
remote-control:
	control-enable: no
`, listenAddr.Addr(), listenAddr.Port()),
	}

	powerDNS = contender{
		id: "pdns", label: "PowerDNS Recursor", program: "pdns_recursor", versionFlag: "--version",
		file: "recursor.conf", args: []string{"--config-dir=."},
		config: fmt.Sprintf(`local-address=%s
threads=1
pdns-distributes-queries=no
socket-dir=$DIR
hint-file=$DIR/hints
dont-query=
dnssec=off
qname-minimization=yes
security-poll-suffix=
disable-syslog=yes
quiet=yes
`, listenAddr),
	}

	contenders = []contender{
		cached, steered, unbound, powerDNS,
		{
			// It only forwards, so it gets a resolver that agrees with the owners.
			id: "smartdns", label: "SmartDNS", program: "smartdns", versionFlag: "-v",
			file: "smartdns.conf", args: []string{"-f", "-p", "$DIR/pid", "-c", "$DIR/smartdns.conf"},
			config: fmt.Sprintf(`bind %s
server %s
cache-size 200000
cache-persist no
speed-check-mode none
dualstack-ip-selection no
prefetch-domain no
log-level error
log-file $DIR/smartdns.log
`, listenAddr, resolverTier.addr(0)),
		},
		{id: "cached-off", label: "activedns, cached, `fast_lane off`", options: "fast_lane off"},
		{id: "steered-off", label: "activedns, steered, `fast_lane off`", options: "fast_lane off", steered: true},
	}
)

func serverIDs() (ids []string) {
	for _, c := range contenders {
		ids = append(ids, c.id)
	}
	return append(ids, "learning", "listed", "unbound-listed", "two", "many", "unbound-two", knot.id, bind.id)
}

// chosen leaves out those that the flag does not name.
func (b *bench) chosen(field []contender) []contender {
	return slices.DeleteFunc(slices.Clone(field), func(c contender) bool { return b.servers != nil && !slices.Contains(b.servers, c.id) })
}

func (c contender) ours() bool { return c.program == "" }

// title is the label, with the version of a peer.
func (c contender) title() string {
	if c.ours() {
		return c.label
	}
	return harness.Versioned(c.label, c.program, c.versionFlag)
}

func (b *bench) corefile(c contender, data string) string {
	if c.steered {
		c.options += fmt.Sprintf("\nallow %s 2001:db8::/32\nprefer %s", edges, b.nearFile())
	} else {
		// Names are still counted and ranked. But they are all asked equally often, so
		// the worker would take them all, and measure them during the turn.
		c.options += "\nexcept com"
	}
	trust := "off"
	if c.validates {
		trust = "$DIR/anchor"
	}
	block := fmt.Sprintf(`bind %s
	prometheus 127.0.0.1:9153
	%s
	activedns {
		data %s
		admin %s
		ca %s
		resolvers %s
		%s
	}
	recurse {
		hints $DIR/hints
		trust_anchor %s
		minimise on
		ipv6 off
	}`, listenAddr.Addr(), c.lines, data, adminAddr, b.caFile(), strings.Join(sources[:], " "), c.options, trust)
	profiler := pprofAddr
	if b.profilesWaits(c) {
		profiler += " {\nblock 10000\n}"
	}
	text := fmt.Sprintf(".:%d %s {\npprof %s\n%s\n}\n", listenAddr.Port(), c.keys, profiler, block)
	if c.view {
		text = fmt.Sprintf(".:%d {\nview staff {\nexpr incidr(client_ip(), '127.0.1.1/32') || incidr(client_ip(), '127.0.1.2/32')\n}\n%s\n}\n", listenAddr.Port(), block) + text
	}
	return text
}

// configure writes a server's files in dir, and returns its command line. data
// is the state directory of one that starts with a table.
func (b *bench) configure(c contender, dir, data string) ([]string, error) {
	if c.ours() {
		if !c.steered {
			data = dir
		}
		c.program, c.args = b.program, []string{"serve", "-c", "Corefile"}
		c.file, c.config = "Corefile", b.corefile(c, data)
	}
	hints := fmt.Sprintf(". %d NS ns.\nns. %[1]d A %s\n", ttl, rootTier.addr(0))
	files := map[string]string{"hints": hints, "anchor": anchor() + "\n", c.file: strings.ReplaceAll(c.config, "$DIR", dir)}
	maps.Copy(files, c.more)
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			return nil, err
		}
	}
	line := []string{c.program}
	for _, arg := range c.args {
		line = append(line, strings.ReplaceAll(arg, "$DIR", dir))
	}
	return line, nil
}
