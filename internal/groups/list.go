// Package groups says who may ask, in which group, and how fast. A List is the
// clients lines of one server block, and a Table sorts every address into a Class
// by the lists and other networks of a whole Corefile.
package groups

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/gaissmai/bart"

	"github.com/activedns/activedns/internal/subnet"
)

// Default is the group of a client whose line names none.
const Default = "default"

// localRanges is what "local" stands for, beside the networks of our own links.
var localRanges = []netip.Prefix{
	netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128"),
	netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("172.16.0.0/12"), netip.MustParsePrefix("192.168.0.0/16"),
	netip.MustParsePrefix("169.254.0.0/16"), netip.MustParsePrefix("fe80::/10"), netip.MustParsePrefix("fc00::/7"),
	subnet.Shared,
}

// Network is one argument of a clients line.
type Network struct {
	Prefix  netip.Prefix // the zero value means local
	Refused bool
}

func (n Network) String() string {
	text := "local"
	if n.Prefix.IsValid() {
		text = n.Prefix.String()
	}
	if n.Refused {
		return "!" + text
	}
	return text
}

// Line is one clients line. One with no networks gives its group and rate to the
// lines that have none.
type Line struct {
	Networks []Network
	Group    string // empty if it is not given
	Rate     *int   // queries a second for each address; zero means no limit, and nil not given
}

// List is the lines of one server block. Its zero value admits the local networks.
type List struct {
	networks []Network // in the order written
	lines    map[netip.Prefix]listed
	defaults Line
}

type listed struct {
	*Line
	refused bool
}

// Add fails if the line contradicts an earlier one. Of two rates for one network,
// the later counts.
func (l *List) Add(line Line) error {
	if len(line.Networks) == 0 {
		l.defaults = Line{Group: cmp.Or(line.Group, l.defaults.Group), Rate: cmp.Or(line.Rate, l.defaults.Rate)}
	}
	if l.lines == nil {
		l.lines = map[netip.Prefix]listed{}
	}
	for _, n := range line.Networks {
		before, again := l.lines[n.Prefix]
		switch {
		case !again:
			l.networks = append(l.networks, n)
		case before.refused != n.Refused:
			return fmt.Errorf("%s is both admitted and refused", Network{Prefix: n.Prefix})
		case !n.Refused && cmp.Or(before.Group, Default) != cmp.Or(line.Group, Default):
			return fmt.Errorf("%s is in the group %s already", n, cmp.Or(before.Group, Default))
		case line.Rate == nil:
			continue
		}
		l.lines[n.Prefix] = listed{&line, n.Refused}
	}
	return nil
}

// local returns the line of the local networks. A list that admits nobody by name
// admits those.
func (l *List) local() (listed, bool) {
	if line, ok := l.lines[netip.Prefix{}]; ok {
		return line, true
	}
	if len(l.networks) == 0 {
		return listed{Line: new(Line)}, true
	}
	return listed{Line: l.lines[l.networks[0].Prefix].Line}, !slices.ContainsFunc(l.networks, admitted)
}

// members returns the member for each network, or nil for one that is refused.
func (l *List) members(links []netip.Prefix, member func(Line) *Member) *bart.Table[*Member] {
	table := new(bart.Table[*Member])
	insert := func(prefix netip.Prefix, line listed) {
		if line.refused {
			table.Insert(prefix, nil)
		} else {
			table.Insert(prefix, member(Line{Group: cmp.Or(line.Group, l.defaults.Group, Default), Rate: cmp.Or(line.Rate, l.defaults.Rate, new(0))}))
		}
	}
	local, hasLocal := l.local()
	if hasLocal {
		for _, prefix := range localRanges {
			insert(prefix, local)
		}
	}
	for _, n := range l.networks {
		insert(n.Prefix, l.lines[n.Prefix])
	}
	// A link's network is not written anywhere, so it must not override one that is.
	for _, prefix := range links {
		if wider, _, covered := table.LookupPrefixLPM(prefix); hasLocal && (!covered || wider.Bits() == 0) {
			insert(prefix, local)
		}
	}
	return table
}

// owns reports whether addr lies in a network of ours. A range wider than any one
// network has, such as 0.0.0.0/0, admits clients and says nothing of that.
func (l *List) owns(addr netip.Addr, links []netip.Prefix) bool {
	holds := func(p netip.Prefix) bool { return p.Contains(addr) }
	if local, ok := l.local(); ok && !local.refused && (slices.ContainsFunc(localRanges, holds) || slices.ContainsFunc(links, holds)) {
		return true
	}
	return slices.ContainsFunc(l.networks, func(n Network) bool { return !n.Refused && n.Prefix.Bits() >= 8 && holds(n.Prefix) })
}

// Refuses reports whether a network that holds addr is written with "!".
func (l *List) Refuses(addr netip.Addr) bool {
	return slices.ContainsFunc(l.networks, func(n Network) bool { return n.Refused && n.Prefix.Contains(addr) })
}

// String returns the networks of the first line that admits any.
func (l *List) String() string {
	networks := append([]Network{{}}, l.networks...)
	if i := slices.IndexFunc(l.networks, admitted); i >= 0 {
		networks = l.lines[l.networks[i].Prefix].Networks
	}
	return strings.Trim(fmt.Sprint(networks), "[]")
}

func admitted(n Network) bool { return !n.Refused }

// Groups returns the names of those that the list admits anyone to.
func (l *List) Groups() []string {
	var names []string
	for _, line := range l.lines {
		if !line.refused {
			names = append(names, cmp.Or(line.Group, l.defaults.Group, Default))
		}
	}
	if names == nil {
		return []string{cmp.Or(l.defaults.Group, Default)}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
