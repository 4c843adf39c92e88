package selector

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/publicsuffix"

	"github.com/activedns/activedns/table"
)

// Policy is what the operator has said may be steered. Its zero value allows
// every ordinary address and host name, with the strictest proof.
type Policy struct {
	Allow []netip.Prefix // special-purpose ranges, and networks of ours, that count as ordinary
	Deny  []netip.Prefix // never probed or served
	Only  []netip.Prefix // if there are any, nothing else is steered to
	// Prefer holds ranges that count as nearer than they are. The longest match counts.
	Prefer []Preference

	// Except holds names that are left alone, with all below them.
	Except map[string]bool
	// NoBuiltinExcept turns off the built-in list of such names.
	NoBuiltinExcept bool
	// Verify holds the proof for names and all below them. The empty name stands
	// for all. The longest match counts.
	Verify map[string]table.Verify

	TTL time.Duration // the longest that a steered answer gets

	index *ranges // nil until Index
}

// Allows reports whether the operator has made addr ordinary.
func (p *Policy) Allows(addr netip.Addr) bool { return within(p.Allow, addr) }

// Special reports whether addr is of a special-purpose range that is not allowed.
func (p *Policy) Special(addr netip.Addr) bool { return special(addr) && !p.Allows(addr) }

// Admits reports whether addr may be probed and served.
func (p *Policy) Admits(addr netip.Addr) bool { return !p.Special(addr) && !p.denies(addr) }

// VerifyFor returns the proof that a name needs.
func (p *Policy) VerifyFor(name string) table.Verify {
	verify, _ := longestMatch(p.Verify, name)
	return verify
}

// Screen returns why a name is left alone whatever its addresses, or "".
func (p *Policy) Screen(name string) Reason {
	switch {
	case p.Excepts(name):
		return excepted
	case !p.NoBuiltinExcept && builtinExcept(name):
		return exceptedBuiltin
	case !public(name):
		return notPublic
	}
	return ""
}

// Excepts reports whether a name, and with it its aliases, is left alone.
func (p *Policy) Excepts(name string) bool {
	_, found := longestMatch(p.Except, name)
	return found || !p.NoBuiltinExcept && safeSearch[name]
}

func longestMatch[V any](rules map[string]V, name string) (V, bool) {
	for {
		if value, ok := rules[name]; ok || name == "" {
			return value, ok
		}
		_, name, _ = strings.Cut(name, ".")
	}
}

func within(networks []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// public reports whether name is a host's, under a suffix that the public DNS has.
func public(name string) bool {
	odd := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '-' && r != '_' && r != '.'
	}
	if !strings.Contains(name, ".") || strings.ContainsFunc(name, odd) ||
		strings.HasSuffix(name, ".arpa") || strings.HasSuffix(name, ".onion") {
		return false
	}
	// For a name that the list lacks, it returns the last label and false.
	suffix, icann := publicsuffix.PublicSuffix(name)
	return icann || strings.Contains(suffix, ".")
}
