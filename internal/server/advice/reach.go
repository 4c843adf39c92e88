package advice

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/parse"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/socket"
)

// Seeds finds the seeds that are not there. A server runs without them, since a log may come later.
func Seeds(blocks []caddyfile.ServerBlock) (warnings []string) {
	for _, block := range blocks {
		for _, seed := range optionLines(block, "activedns", "seed") {
			for _, path := range seed.args {
				matches, _ := filepath.Glob(path)
				file, err := os.Open(path)
				if err == nil {
					_ = file.Close() // it was only opened
				} else if matches == nil || os.IsPermission(err) {
					warnings = append(warnings, seed.placed(fmt.Sprintf("the seed gives no names: %v", err)))
				}
			}
		}
	}
	return warnings
}

// bound returns the addresses of a block's bind lines. It is nil for all, or for any interface.
func bound(block caddyfile.ServerBlock) (addrs []netip.Addr) {
	for _, bind := range statements(block, "bind") {
		for _, arg := range bind.args {
			addr, err := netip.ParseAddr(arg)
			switch {
			case arg == "lo":
				addrs = append(addrs, netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback())
			case err != nil || addr.IsUnspecified():
				return nil
			default:
				addrs = append(addrs, addr)
			}
		}
	}
	return addrs
}

// isWorld reports whether a network is wider than any that one operator has.
func isWorld(arg string) bool {
	const widest4, widest6 = 8, 16
	p, err := netip.ParsePrefix(arg)
	inside := p.Addr().IsPrivate() && p.Addr().Is6() || p.Addr().IsLinkLocalUnicast()
	return err == nil && !inside && (p.Bits() < widest4 || p.Addr().Is6() && p.Bits() < widest6)
}

// openBlocks finds a block that resolves for everyone who can reach it. Without recurse,
// activedns or clients, nothing guards one.
func openBlocks(blocks []caddyfile.ServerBlock) (warnings []string) {
	const risk = "this block is open to the world, and can be used to flood others with its answers; name your own networks in clients"
	for _, block := range blocks {
		addrs, forwards, clients := bound(block), statements(block, "forward"), statements(block, "clients")
		reachable := addrs == nil || slices.ContainsFunc(addrs, func(a netip.Addr) bool { return a.IsGlobalUnicast() && !a.IsPrivate() })
		recurses := block.Tokens["recurse"] != nil
		open := slices.IndexFunc(clients, func(s statement) bool { return slices.ContainsFunc(s.args, isWorld) })
		switch {
		case !reachable || !recurses && forwards == nil || block.Tokens["acl"] != nil:
		case open >= 0:
			warnings = append(warnings, clients[open].placed(risk))
		case clients == nil && !recurses && block.Tokens["activedns"] == nil && block.Tokens["view"] == nil:
			warnings = append(warnings, forwards[0].placed(risk))
		}
	}
	return warnings
}

func ownAddresses() (own []netip.Addr) {
	addrs, _ := net.InterfaceAddrs() // loopback is known without them
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			own = append(own, prefix.Addr())
		}
	}
	return own
}

// hop is a line that sends the names of a zone to other servers.
type hop struct {
	statement
	zone string
	to   []netip.AddrPort
}

func hops(block caddyfile.ServerBlock) (all []hop) {
	for _, s := range slices.Concat(statements(block, "forward"), optionLines(block, "recurse", "forward", "stub", "zone", "iterate")) {
		if len(s.args) == 0 {
			continue
		}
		var to []netip.AddrPort
		for _, arg := range s.args[1:] {
			written := []string{arg}
			if filepath.IsAbs(arg) && s.name == "forward" {
				written, _ = parse.HostPortOrFile(arg) // such as /etc/resolv.conf; its setup has read it
			}
			for _, text := range written {
				if server, err := dnsclient.ParseServer(text); err == nil && s.name != "zone" {
					to = append(to, server.Addr)
				}
			}
		}
		for _, zone := range plugin.Host(s.args[0]).NormalizeExact() {
			all = append(all, hop{s, zone, to})
		}
	}
	return all
}

// topology is the blocks of one server, and the addresses of its host.
type topology struct {
	blocks []caddyfile.ServerBlock
	hops   [][]hop
	own    []netip.Addr
}

// loops finds a line whose queries come back to it, directly or through other blocks.
func loops(blocks []caddyfile.ServerBlock, own []netip.Addr) (warnings []string) {
	t := topology{blocks: blocks, own: own}
	for _, block := range blocks {
		t.hops = append(t.hops, hops(block))
	}
	for i, block := range blocks {
		zones, _ := listeners(block)
		for _, h := range t.hops[i] {
			name := h.zone // one that the block takes, and that the line is for
			if j := slices.IndexFunc(zones, func(zone string) bool { return dns.IsSubDomain(h.zone, zone) }); j >= 0 {
				name = zones[j]
			}
			if j := slices.IndexFunc(h.to, func(to netip.AddrPort) bool { return t.reaches(name, to, i, map[int]bool{}) }); j >= 0 {
				warnings = append(warnings, h.placed(fmt.Sprintf("this is a forwarding loop: %s is this server, and its queries for %s come back to this line", h.to[j], name)))
			}
		}
	}
	return warnings
}

func (t topology) reaches(name string, to netip.AddrPort, goal int, seen map[int]bool) bool {
	i := t.serving(name, to)
	if i == goal || i < 0 || seen[i] {
		return i == goal
	}
	seen[i] = true
	var next hop
	for _, h := range t.hops[i] {
		if dns.IsSubDomain(h.zone, name) && len(h.zone) > len(next.zone) {
			next = h
		}
	}
	return slices.ContainsFunc(next.to, func(to netip.AddrPort) bool { return t.reaches(name, to, goal, seen) })
}

// serving returns the block that gets a name at an address, or -1.
func (t topology) serving(name string, to netip.AddrPort) int {
	found, longest := -1, ""
	for i, block := range t.blocks {
		addrs := bound(block)
		if !slices.Contains(addrs, to.Addr()) && (addrs != nil || !to.Addr().IsLoopback() && !slices.Contains(t.own, to.Addr())) {
			continue
		}
		_, byZone := listeners(block)
		for zone, at := range byZone {
			onPort := slices.ContainsFunc(at, func(l listener) bool { return l.port == fmt.Sprint(to.Port()) })
			if onPort && dns.IsSubDomain(zone, name) && len(zone) > len(longest) {
				found, longest = i, zone
			}
		}
	}
	return found
}

// Binds warns of addresses that this host lacks.
func Binds(blocks []caddyfile.ServerBlock) (warnings []string) {
	for _, block := range blocks {
		for _, bind := range statements(block, "bind") {
			for _, arg := range bind.args {
				if addr, err := netip.ParseAddr(arg); err == nil && socket.Absent(addr) {
					warnings = append(warnings, bind.placed(Absent(addr)))
				}
			}
		}
	}
	return warnings
}

// Absent tells of one such address.
func Absent(addr netip.Addr) string {
	return fmt.Sprintf("This host does not have the address %s, so no query reaches that listener until it does.", addr)
}
