// Package dnssec checks signatures, keys and proofs of non-existence (RFC 4033
// to 4035, 5155 and 6840). It does no I/O: the recursor fetches the records and
// walks the chain of trust. Every name given to it, as an argument or as the
// owner of a record, is fully qualified and in lower case.
package dnssec

import (
	"fmt"
	"sync/atomic"

	"github.com/miekg/dns"
)

// The work that one request may cause. Without such limits a single reply can
// hold a core for hours (CVE-2023-50387, CVE-2023-50868).
const (
	maxChecksPerSet = 8   // a rollover needs two or three
	maxChecks       = 128 // a cold chain of aliases needs about eight for each zone
	maxFailedChecks = 16  // honest zones fail only when key tags collide
	maxHashRounds   = 1 << 15
	// maxIterations is the most NSEC3 iterations that are computed. A proof with
	// more is insecure (RFC 9276 section 3.2).
	maxIterations = 150
)

// Status is the outcome of validation (RFC 4035 section 4.3).
type Status uint8

// The outcomes. The zero value is the one that lets nothing through.
const (
	Bogus Status = iota
	Insecure
	Secure
)

func (s Status) String() string {
	return [...]string{"bogus", "insecure", "secure"}[s]
}

// Verdict is a Status and its cause.
type Verdict struct {
	Status Status
	Code   uint16 // an Extended DNS Error (RFC 8914), or zero
	Reason string // empty when secure
}

var secure = Verdict{Status: Secure}

func bogus(code uint16, format string, args ...any) Verdict {
	return Verdict{Status: Bogus, Code: code, Reason: fmt.Sprintf(format, args...)}
}

// Set is the records of one owner and type, and the signatures over them.
type Set struct {
	Records []dns.RR
	Sigs    []*dns.RRSIG
}

// Name returns the owner of a set that is not empty.
func (s Set) Name() string { return s.Records[0].Header().Name }

// Type returns the type of a set that is not empty.
func (s Set) Type() uint16 { return s.Records[0].Header().Rrtype }

func (s Set) String() string { return s.Name() + " " + dns.Type(s.Type()).String() }

// Budget counts the work of one request. Its zero value is a full budget, and
// it is safe for concurrent use.
type Budget struct {
	checks, failures, rounds atomic.Int32
}

// Spent reports whether a check has been refused, or the next one would be.
func (b *Budget) Spent() bool {
	return b.checks.Load() > maxChecks || b.failures.Load() >= maxFailedChecks || b.rounds.Load() > maxHashRounds
}

func (b *Budget) check() bool {
	return b.failures.Load() < maxFailedChecks && b.checks.Add(1) <= maxChecks
}

func (b *Budget) hash(rounds int32) bool {
	return b.rounds.Load() <= maxHashRounds && b.rounds.Add(rounds) <= maxHashRounds
}
