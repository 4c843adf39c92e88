// Package names does the arithmetic of domain names. Every name that it takes
// is fully qualified and in lower case, as dns.CanonicalName leaves it.
package names

import (
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
)

// Root is the name of the root zone.
const Root = "."

// Parent returns name less its first label. The root is its own parent.
func Parent(name string) string {
	next, end := dns.NextLabel(name, 0)
	if end {
		return Root
	}
	return name[next:]
}

// Within reports whether name is zone or lies below it.
func Within(name, zone string) bool {
	if zone == Root {
		return true
	}
	for len(name) > len(zone) && name != Root {
		name = Parent(name)
	}
	return name == zone
}

// Below reports whether name lies strictly below zone.
func Below(name, zone string) bool {
	return name != zone && Within(name, zone)
}

// Suffix returns the last n labels of name, or all of it if it has fewer.
func Suffix(name string, n int) string {
	for range dns.CountLabel(name) - n {
		name = Parent(name)
	}
	return name
}

// Toward returns the child of zone that name is within.
func Toward(name, zone string) string {
	return Suffix(name, dns.CountLabel(zone)+1)
}

// Common returns the longest name that both a and b are within.
func Common(a, b string) string {
	for !Within(b, a) {
		a = Parent(a)
	}
	return a
}

// Wildcard returns the wildcard directly below name.
func Wildcard(name string) string {
	if name == Root {
		return "*."
	}
	return "*." + name
}

// Rebase replaces the suffix from of name with to, as a DNAME does. It reports
// false if the result is too long to be a name.
func Rebase(name, from, to string) (string, bool) {
	if from != Root {
		name = name[:len(name)-len(from)]
	}
	if to != Root {
		name += to
	}
	return name, Wire(name) != nil
}

// Wire returns name as it is sent, or nil if it is no valid name.
func Wire(name string) []byte {
	wire := make([]byte, min(len(name)+1, dnsname.MaxWire))
	n, err := dns.PackDomainName(name, wire, 0, nil, false)
	if err != nil || n == 0 || n > len(wire) {
		return nil
	}
	return wire[:n]
}

// SortKey returns a string that sorts as name does in the canonical order of
// RFC 4034 section 6.1.
func SortKey(name string) string {
	wire := Wire(name)
	var starts []int
	for i := 0; i < len(wire) && wire[i] != 0; i += int(wire[i]) + 1 {
		starts = append(starts, i)
	}
	var key strings.Builder
	key.Grow(len(wire) + len(starts))
	for i := len(starts) - 1; i >= 0; i-- {
		label := wire[starts[i]+1:][:wire[starts[i]]]
		// Two zeros end a label, which must sort before any byte within one.
		for _, b := range label {
			key.WriteByte(b)
			if b == 0 {
				key.WriteByte(1)
			}
		}
		key.WriteString("\x00\x00")
	}
	return key.String()
}
