package table

import (
	"net/netip"

	"github.com/miekg/dns"
)

// The values in this file are stored as numbers: add to the end of a list only.

// Family is an address family.
type Family uint8

// The families.
const (
	IPv4 Family = iota
	IPv6
)

// FamilyOf returns the family of an address.
func FamilyOf(addr netip.Addr) Family {
	if addr.Is4() {
		return IPv4
	}
	return IPv6
}

func (f Family) String() string { return word(f, "ipv4", "ipv6") }

// Type returns the DNS type of the family's address records.
func (f Family) Type() uint16 {
	if f == IPv4 {
		return dns.TypeA
	}
	return dns.TypeAAAA
}

// Status says whether a name may be steered at all.
type Status uint8

// The statuses. All but the first two leave the name alone.
const (
	Pending       Status = iota // not measured so far
	Ready                       // measured
	NoReference                 // its own addresses give no reply that others could be held to
	ECH                         // it has an encrypted ClientHello key that its own addresses have not accepted
	Internal                    // it resolves into our networks or a special-purpose range
	Unprobed                    // no probe can be sent to its addresses
	ExceptedAlias               // it is an alias of an excepted name
)

func (s Status) String() string {
	return word(s, "pending", "ready", "no_reference", "ech", "internal", "unprobed", "excepted_alias")
}

// Verify is the kind of proof that a name's addresses must give.
type Verify uint8

// The kinds of proof, the strictest first.
const (
	VerifyTLS  Verify = iota // the owner's reply, on the strongest Basis that the site allows
	VerifyHTTP               // the owner's reply on port 80, and a second witness
	VerifyPing               // any answer to a probe
)

func (v Verify) String() string { return word(v, "tls", "http", "ping") }

// port is zero where the service is not known.
func (v Verify) port() uint16 {
	switch v {
	case VerifyTLS:
		return 443
	case VerifyHTTP:
		return 80
	default:
		return 0
	}
}

// Basis is what shows, under VerifyTLS, that a reply comes from the site.
type Basis uint8

// The bases, the strongest first.
const (
	ByCertificate Basis = iota // a valid one for the name
	ByKey                      // the public key of the owner's address, and a second witness
	ByWord                     // the site has only HTTP, and its own name servers give the address
)

func (b Basis) String() string { return word(b, "certificate", "key", "word") }

// Method says how a score was taken.
type Method uint8

// The methods.
const (
	Unmeasured Method = iota
	ICMP
	TCP
	Silent // neither was answered
)

func (m Method) String() string { return word(m, "unmeasured", "icmp", "tcp", "silent") }

// ProofState is the outcome of a proof.
type ProofState uint8

// The outcomes.
const (
	Unproven ProofState = iota
	Proven
	Failed // it answers, but not as the site does
	Down   // it does not answer
)

func (s ProofState) String() string { return word(s, "unproven", "proven", "failed", "down") }

const unknown = "unknown"

func word[T ~uint8](value T, words ...string) string {
	if int(value) >= len(words) {
		return unknown
	}
	return words[value]
}
