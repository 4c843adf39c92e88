//go:build linux

package main

import (
	"fmt"
	"strings"

	"github.com/miekg/dns"
)

var rootDS = keyOf(".").ToDS(dns.SHA256)

// anchor is the world's trust anchor, as in a zone file.
func anchor() string { return ". IN DS " + anchorData() }

func anchorData() string {
	return fmt.Sprint(rootDS.KeyTag, " ", rootDS.Algorithm, " ", rootDS.DigestType, " ", rootDS.Digest)
}

// validating also turns on what a peer's manual advises for a busy server.
func (c contender) validating() contender {
	c.validates = true
	switch c.program {
	case unbound.program:
		c.config += fmt.Sprintf("server:\nmodule-config: \"validator iterator\"\ntrust-anchor: %q\nprefetch: yes\nso-rcvbuf: 4m\n", anchor())
	case powerDNS.program:
		c.config = strings.Replace(c.config, "dnssec=off", "dnssec=validate\nrefresh-on-ttl-perc=10\nlua-config-file=$DIR/anchor.lua", 1)
		c.more = map[string]string{"anchor.lua": fmt.Sprintf("clearTA()\naddTA('.', %q)\n", anchorData())}
	}
	return c
}

// These two run only on the mix, and always validate.
var (
	knot = contender{
		id: "knot", label: "Knot Resolver", program: "kresd", versionFlag: "--version",
		file: "kresd.conf", args: []string{"-n", "-c", "$DIR/kresd.conf", "$DIR"},
		config: fmt.Sprintf(`net.listen('%s', %d)
net.ipv6 = false
cache.size = 192 * MB
modules.unload('ta_update')
modules.unload('ta_signal_query')
modules.unload('detect_time_skew')
modules.load('hints > iterate')
hints.root_file('$DIR/hints')
trust_anchors.remove('.')
trust_anchors.add(%q)
`, listenAddr.Addr(), listenAddr.Port(), anchor()),
	}
	bind = contender{
		id: "bind", label: "BIND", program: "named", versionFlag: "-v",
		file: "named.conf", args: []string{"-4", "-n", "1", "-f", "-L", "$DIR/named.log", "-c", "$DIR/named.conf"},
		config: fmt.Sprintf(`controls { };
options {
	directory "$DIR"; pid-file none; session-keyfile none; listen-on port %d { %s; };
	allow-recursion { any; }; recursive-clients 10000; minimal-responses yes; max-cache-size 192m; dnssec-validation yes;
};
trust-anchors { . static-ds %d %d %d %q; };
zone "." { type hint; file "hints"; };
`, listenAddr.Port(), listenAddr.Addr(), rootDS.KeyTag, rootDS.Algorithm, rootDS.DigestType, rootDS.Digest),
	}
)
