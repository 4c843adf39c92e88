package groups

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/gaissmai/bart"
)

// Class is the clients that a Corefile cannot tell apart, but for their rates.
type Class struct {
	// Key is the same for the classes that are told the same.
	Key uint32
	// ByAddress says that something tells even the clients of one class apart.
	ByAddress bool
	// Members holds what each server block makes of them, and nil where they are refused.
	Members []*Member
}

// Table sorts addresses into classes. Its fields are set before Update is first called.
type Table struct {
	// Lists holds that of each server block, and nil for a block that is open to all.
	Lists []*List
	// Sets holds the other sets of networks by which the Corefile treats clients.
	Sets      [][]netip.Prefix
	ByAddress bool
	// Networks holds what tells clients apart by data that changes. Each returns the
	// longest of its networks that holds a client, takes no lock and allocates nothing.
	Networks []func(netip.Addr) netip.Prefix

	current atomic.Pointer[classes]

	// These belong to Update. They outlive a change of links, and so do the lane's
	// replies and the clients' rates.
	keys    map[string]uint32
	members map[memberKey]*Member
	buckets map[int]*buckets
}

type classes struct {
	links    []netip.Prefix
	byPrefix bart.Table[*Class]
	rest     *Class
}

type memberKey struct {
	block, rate int
	group       string
}

// Of takes no lock and allocates nothing.
func (t *Table) Of(client netip.Addr) *Class {
	all := t.current.Load()
	if class, ok := all.byPrefix.Lookup(client); ok {
		return class
	}
	return all.rest
}

// Apart returns the network within which a client is told the same as the rest of its
// class, or the zero prefix if that is everywhere.
func (t *Table) Apart(class *Class, client netip.Addr) (longest netip.Prefix) {
	if class.ByAddress {
		return netip.PrefixFrom(client, client.BitLen())
	}
	for _, networkOf := range t.Networks {
		if network := networkOf(client); network.Bits() > longest.Bits() {
			longest = network
		}
	}
	return longest
}

// Owns reports whether addr lies in the networks of a list's clients.
func (t *Table) Owns(l *List, addr netip.Addr) bool {
	var links []netip.Prefix
	if all := t.current.Load(); all != nil {
		links = all.links
	}
	return l.owns(addr, links)
}

// Groups returns the names of those that have a member. It may not run beside Update.
func (t *Table) Groups() []string {
	var names []string
	for key := range maps.Keys(t.members) {
		names = append(names, key.group)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Update builds the classes anew if the addresses of our interfaces have changed.
// Only one may run at a time.
func (t *Table) Update(interfaces []net.Addr) {
	all := new(classes)
	for _, addr := range interfaces {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil && prefix.Bits() > 0 {
			all.links = append(all.links, prefix.Masked())
		}
	}
	switch before := t.current.Load(); {
	case before == nil:
		t.keys, t.members, t.buckets = map[string]uint32{}, map[memberKey]*Member{}, map[int]*buckets{}
	case slices.Equal(before.links, all.links):
		return
	}

	// Two networks are apart or one holds the other. So all addresses with the same
	// longest match lie in the same networks, and that match can stand for them.
	prefixes := slices.Concat(t.Sets...)
	lists, sets := make([]*bart.Table[*Member], len(t.Lists)), make([]bart.Lite, len(t.Sets))
	for i, list := range t.Lists {
		if list != nil {
			lists[i] = list.members(all.links, func(line Line) *Member { return t.member(i, line.Group, *line.Rate) })
			for prefix := range lists[i].All() {
				prefixes = append(prefixes, prefix)
			}
		}
	}
	for i, set := range t.Sets {
		for _, prefix := range set {
			sets[i].Insert(prefix)
		}
	}
	for _, prefix := range prefixes {
		all.byPrefix.Insert(prefix, t.classify(prefix, lists, sets))
	}
	all.rest = t.classify(netip.Prefix{}, lists, sets)
	t.current.Store(all)
}

func (t *Table) classify(prefix netip.Prefix, lists []*bart.Table[*Member], sets []bart.Lite) *Class {
	class := &Class{ByAddress: t.ByAddress, Members: make([]*Member, len(lists))}
	var traits strings.Builder
	for i, list := range lists {
		if list == nil {
			class.Members[i] = t.member(i, Default, 0)
		} else {
			class.Members[i], _ = list.LookupPrefix(prefix)
		}
		if member := class.Members[i]; member != nil {
			fmt.Fprintf(&traits, "block %d %q, ", i, member.Group)
		}
	}
	for i := range sets {
		if sets[i].LookupPrefix(prefix) {
			fmt.Fprintf(&traits, "set %d, ", i)
		}
	}
	if _, known := t.keys[traits.String()]; !known {
		t.keys[traits.String()] = uint32(len(t.keys))
	}
	class.Key = t.keys[traits.String()]
	return class
}

func (t *Table) member(block int, group string, rate int) *Member {
	key := memberKey{block, rate, group}
	if t.members[key] == nil {
		if rate > 0 && t.buckets[block] == nil {
			t.buckets[block] = newBuckets()
		}
		t.members[key] = &Member{Group: group, Rate: rate, buckets: t.buckets[block]}
	}
	return t.members[key]
}
