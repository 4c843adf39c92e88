package groups

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// listOf takes lines such as "10.0.0.0/8 !10.1.0.0/16 =staff @200".
func listOf(t *testing.T, lines ...string) *List {
	list := new(List)
	for _, text := range lines {
		var line Line
		for word := range strings.FieldsSeq(text) {
			switch word[0] {
			case '=':
				line.Group = word[1:]
			case '@':
				line.Rate = new(int)
				_, _ = fmt.Sscan(word[1:], line.Rate)
			default:
				prefix, _ := netip.ParsePrefix(strings.TrimPrefix(word, "!"))
				line.Networks = append(line.Networks, Network{prefix, word[0] == '!'})
			}
		}
		if err := list.Add(line); err != nil {
			t.Fatal(err)
		}
	}
	return list
}

var links = []net.Addr{
	&net.IPNet{IP: net.IPv4(203, 0, 113, 7), Mask: net.CIDRMask(25, 32)},
	&net.IPNet{IP: net.IPv4(10, 1, 2, 3), Mask: net.CIDRMask(24, 32)},
}

func tableOf(lists ...*List) *Table {
	table := &Table{Lists: lists}
	table.Update(links)
	return table
}

func TestTheLongestPrefixDecides(t *testing.T) {
	for lines, clients := range map[string]map[string]string{
		"": {"10.0.0.1": "default 0", "fe80::1": "default 0", "203.0.113.100": "default 0", "203.0.113.200": ""},
		"192.0.2.0/24 !192.0.2.240/28 =staff @200; 192.0.2.248/29 =lab; 192.0.0.0/16": {
			"192.0.2.1": "staff 200", "192.0.2.241": "", "192.0.2.249": "lab 0", "192.0.3.1": "default 0", "127.0.0.1": "",
		},
		// What is written wins over a link, and over a local range of its own length.
		"local; 10.0.0.0/8 =a; !203.0.0.0/16": {"10.1.2.9": "a 0", "172.16.0.1": "default 0", "203.0.113.100": ""},
		"0.0.0.0/0 =world @5; local":          {"198.51.100.1": "world 5", "10.0.0.1": "default 0", "203.0.113.100": "default 0"},
		"0.0.0.0/0 !local":                    {"198.51.100.1": "default 0", "10.0.0.1": "", "203.0.113.100": ""},
		"!10.1.0.0/16 @9":                     {"10.0.0.1": "default 9", "10.1.2.9": "", "198.51.100.1": ""},
		// A line with no networks opens nothing, and one that is repeated keeps its limit.
		"192.0.2.0/24; @5; 198.51.100.0/24 @0": {"192.0.2.1": "default 5", "198.51.100.1": "default 0", "10.0.0.1": ""},
		"192.0.2.0/24 @5; 192.0.2.0/24":        {"192.0.2.1": "default 5"},
		"192.0.2.0/24 @5; 192.0.2.0/24 @6":     {"192.0.2.1": "default 6"},
	} {
		table := tableOf(listOf(t, strings.Split(lines, ";")...))
		for client, want := range clients {
			got := ""
			if member := table.Of(netip.MustParseAddr(client)).Members[0]; member != nil {
				got = fmt.Sprint(member.Group, " ", member.Rate)
			}
			if got != want {
				t.Errorf("%q makes %q of %s, want %q", lines, got, client, want)
			}
		}
	}
}

func TestAdmittingEveryoneDoesNotMakeEveryAddressOurs(t *testing.T) {
	list := listOf(t, "local ::/0 192.0.2.0/24")
	table := tableOf(list)
	for addr, want := range map[string]bool{"203.0.113.100": true, "192.0.2.1": true, "203.0.113.200": false, "3fff::1": false} {
		if table.Owns(list, netip.MustParseAddr(addr)) != want {
			t.Errorf("%s is ours: %v", addr, !want)
		}
	}
}

func TestKeysAndRatesOutliveAChangeOfLinks(t *testing.T) {
	table, client, now := tableOf(listOf(t, "local @1", "192.0.2.0/24 =a")), netip.MustParseAddr("10.0.0.1"), time.Now()
	before := table.Of(client)
	for before.Members[0].Allow(client, now) {
	}
	table.Update([]net.Addr{&net.IPNet{IP: net.IPv4(198, 51, 100, 1), Mask: net.CIDRMask(24, 32)}})
	if after := table.Of(client); after.Key != before.Key || after.Members[0].Allow(client, now) {
		t.Error("the client has a new key or a new burst")
	}
	if table.Of(netip.MustParseAddr("198.51.100.9")).Key != before.Key || table.Of(netip.MustParseAddr("203.0.113.100")).Members[0] != nil {
		t.Error("the new links do not count in place of the old")
	}
}

// The networks are drawn from 128 addresses, so they nest and every address is tried.
func TestClientsShareAKeyJustWhereNothingTellsThemApart(t *testing.T) {
	addr := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(i)}) }
	prefix := rapid.Custom(func(t *rapid.T) netip.Prefix {
		return netip.PrefixFrom(addr(rapid.IntRange(0, 127).Draw(t, "addr")), rapid.IntRange(25, 32).Draw(t, "bits")).Masked()
	})
	rapid.Check(t, func(t *rapid.T) {
		table := &Table{Lists: []*List{new(List), new(List), nil}, Sets: rapid.SliceOfN(rapid.SliceOfN(prefix, 0, 3), 0, 3).Draw(t, "sets")}
		var written [2]map[netip.Prefix]string
		for block := range written {
			written[block] = rapid.MapOfN(prefix, rapid.SampledFrom([]string{"a", "b", "!"}), 0, 6).Draw(t, "lines")
			for p, group := range written[block] {
				_ = table.Lists[block].Add(Line{Networks: []Network{{p, group == "!"}}, Group: group, Rate: new(p.Bits())})
			}
		}
		table.Update(nil)
		byKey, byTraits := map[uint32]string{}, map[string]uint32{}
		for i := range 128 {
			traits := ""
			for _, lines := range written {
				group := "!"
				for bits := range 33 {
					if longer, ok := lines[netip.PrefixFrom(addr(i), bits).Masked()]; ok {
						group = longer
					}
				}
				traits += group
			}
			for _, set := range table.Sets {
				traits += fmt.Sprint(slices.ContainsFunc(set, func(p netip.Prefix) bool { return p.Contains(addr(i)) }))
			}
			key := table.Of(addr(i)).Key
			otherTraits, keySeen := byKey[key]
			otherKey, traitsSeen := byTraits[traits]
			if keySeen && otherTraits != traits || traitsSeen && otherKey != key {
				t.Fatalf("%s is %s with the key %d, beside %v", addr(i), traits, key, byKey)
			}
			byKey[key], byTraits[traits] = traits, key
		}
	})
}

func TestARateHoldsAcrossGoroutinesAndAFloodOfOtherClients(t *testing.T) {
	table, client, now := tableOf(listOf(t, "local @50")), netip.MustParseAddr("10.0.0.1"), time.Now()
	member := table.Of(client).Members[0]
	member.Allow(client, now)
	var allowed atomic.Int32
	var senders sync.WaitGroup
	for range 4 {
		senders.Go(func() {
			for range 1000 {
				if member.Allow(client, now) {
					allowed.Add(1)
				}
			}
		})
	}
	senders.Wait()
	for i := range 2 * sets * ways {
		if other := netip.AddrFrom4([4]byte{11, byte(i >> 16), byte(i >> 8), byte(i)}); !member.Allow(other, now) {
			t.Fatalf("%s is turned away at its first query", other)
		}
	}
	if allowed.Load() != 99 || member.Allow(client, now) || !member.Allow(client, now.Add(20*time.Millisecond)) {
		t.Errorf("%d more were allowed, want the rest of a burst of 100 and then one in 20 ms", allowed.Load())
	}
}
