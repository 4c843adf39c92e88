package worker

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/table"
)

const (
	// maxKeyTries bounds the keys with one tag that a signature is tried with (CVE-2023-50387).
	maxKeyTries = 2
	// clockSlack allows for a validating client whose clock is behind.
	clockSlack = time.Minute
)

// readSet validates the set in a resolver's reply for a name whose owner signs.
//
// It must be signed by the keys that sign the owner's own answer. Those are looked up
// like that answer, so a client that accepts the one accepts the other.
func readSet(ctx context.Context, cfg *Config, r *table.Record, reply *dns.Msg, answer table.Answer) (table.SignedSet, bool) {
	now := cfg.Now()
	set := table.SignedSet{Addrs: answer.Addrs, Target: answer.Target, Signers: answer.Signers, Seen: now}
	if !r.Fits(&set, r.Owner) {
		return set, false
	}
	for i, sig := range table.Signatures(reply, table.Key{Name: set.Target, Family: r.Family}) {
		if !sig.ValidityPeriod(now) || !sig.ValidityPeriod(now.Add(-clockSlack)) || !verifies(ctx, cfg, sig, set.Addrs) {
			return set, false
		}
		// The times are serial numbers (RFC 4034 section 3.1.5).
		expires := now.Truncate(time.Second).Add(time.Duration(sig.Expiration-uint32(now.Unix())) * time.Second)
		ttl := time.Duration(sig.OrigTtl) * time.Second
		if i == 0 || expires.Before(set.Expires) {
			set.Expires = expires
		}
		if i == 0 || ttl < set.TTL {
			set.TTL = ttl
		}
		set.Signatures = append(set.Signatures, sig.String())
	}
	return set, true
}

// verifies checks a signature over the very records that clients would be given.
func verifies(ctx context.Context, cfg *Config, sig *dns.RRSIG, addrs []netip.Addr) bool {
	header := dns.RR_Header{Name: sig.Hdr.Name, Rrtype: sig.TypeCovered, Class: dns.ClassINET}
	var records []dns.RR
	for _, addr := range addrs {
		records = append(records, table.AddressRecord(header, addr))
	}
	signer := dns.CanonicalName(sig.SignerName)
	reply, err := cfg.Lookup(ctx, signer[:len(signer)-1], dns.TypeDNSKEY)
	if err != nil {
		return false
	}
	var keys []*dns.DNSKEY
	for _, rr := range reply.Answer {
		if key, ok := rr.(*dns.DNSKEY); ok && key.KeyTag() == sig.KeyTag && len(keys) < maxKeyTries {
			keys = append(keys, key)
		}
	}
	return slices.ContainsFunc(keys, func(key *dns.DNSKEY) bool { return sig.Verify(key, records) == nil })
}
