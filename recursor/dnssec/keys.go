package dnssec

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/names"
)

const (
	keyProtocol = 3 // RFC 4034 section 2.1.2
	keyHeader   = 4 // flags, protocol and algorithm come before the key itself
	// digestRounds is what one digest of a key costs the budget.
	digestRounds = 32
	// earlyBy is how long before its inception a signature is taken, since
	// signers whose clocks run ahead are common.
	earlyBy = time.Hour
)

type key struct {
	tag       uint16
	algorithm uint8
	rdata     []byte
}

// Keys is the keys that may sign for one zone.
type Keys struct {
	zone string
	keys []key
}

// Size returns the bytes of memory that the keys take.
func (k *Keys) Size() int {
	const overhead = 48
	size := overhead
	for _, key := range k.keys {
		size += 2*overhead + cap(key.rdata)
	}
	return size
}

func (k *Keys) add(rr *dns.DNSKEY) {
	public, err := base64.StdEncoding.DecodeString(rr.PublicKey)
	if err != nil || rr.Flags&dns.ZONE == 0 || rr.Protocol != keyProtocol || algorithms[rr.Algorithm] == nil {
		return
	}
	rdata := append([]byte{byte(rr.Flags >> 8), byte(rr.Flags), rr.Protocol, rr.Algorithm}, public...)
	k.keys = append(k.keys, key{tag: rr.KeyTag(), algorithm: rr.Algorithm, rdata: rdata})
}

// Usable returns the DS records that can be followed. If there is none, the
// verdict says why the zone is insecure (RFC 4035 section 5.2).
func Usable(records []dns.RR) ([]*dns.DS, Verdict) {
	var usable []*dns.DS
	none := Verdict{Insecure, dns.ExtendedErrorCodeUnsupportedDNSKEYAlgorithm, "its DS records name only unsupported algorithms"}
	for _, rr := range records {
		ds, ok := rr.(*dns.DS)
		switch {
		case !ok || algorithms[ds.Algorithm] == nil:
		case digests[ds.DigestType] == 0:
			none = Verdict{Insecure, dns.ExtendedErrorCodeUnsupportedDSDigestType, "its DS records use only unsupported digests"}
		default:
			usable = append(usable, ds)
		}
	}
	if len(usable) == 0 {
		return nil, none
	}
	// SHA-1 counts only where there is nothing better (RFC 4509 section 3).
	if slices.ContainsFunc(usable, func(ds *dns.DS) bool { return ds.DigestType != dns.SHA1 }) {
		usable = slices.DeleteFunc(usable, func(ds *dns.DS) bool { return ds.DigestType == dns.SHA1 })
	}
	return usable, secure
}

// Trust returns the keys of a DNSKEY set, and the signature that vouches for
// them, if a key that one of the DS records names has signed the set.
func Trust(set Set, parent []*dns.DS, now time.Time, budget *Budget) (*Keys, *dns.RRSIG, Verdict) {
	all, named := &Keys{zone: set.Name()}, &Keys{zone: set.Name()}
	for _, rr := range set.Records {
		if rr, ok := rr.(*dns.DNSKEY); ok && rr.Flags&dns.REVOKE == 0 {
			all.add(rr)
		}
	}
	if len(all.keys) == 0 {
		return nil, nil, bogus(dns.ExtendedErrorCodeDNSKEYMissing, "%s has no usable zone key", all.zone)
	}
	owner := names.Wire(all.zone)
	for _, key := range all.keys {
		if slices.ContainsFunc(parent, func(ds *dns.DS) bool { return key.matches(owner, ds, budget) }) {
			named.keys = append(named.keys, key)
		}
	}
	if len(named.keys) == 0 {
		return nil, nil, bogus(dns.ExtendedErrorCodeDNSKEYMissing, "no key of %s matches its DS records", all.zone)
	}
	sig, verdict := named.Verify(set, now, budget)
	if verdict.Status != Secure {
		return nil, nil, verdict
	}
	return all, sig, secure
}

func (k key) matches(owner []byte, ds *dns.DS, budget *Budget) bool {
	hash := digests[ds.DigestType]
	if ds.KeyTag != k.tag || ds.Algorithm != k.algorithm || hash == 0 || !budget.hash(digestRounds) {
		return false
	}
	want, err := hex.DecodeString(ds.Digest)
	return err == nil && bytes.Equal(want, sum(hash, owner, k.rdata))
}

// SelfSigned reports whether this key has signed the DNSKEY set that holds it,
// which is how a revocation is proved (RFC 5011 section 2.1).
func SelfSigned(set Set, rr *dns.DNSKEY, now time.Time, budget *Budget) bool {
	one := &Keys{zone: set.Name()}
	one.add(rr)
	_, verdict := one.Verify(set, now, budget)
	return verdict.Status == Secure
}

// Verify returns a signature over set that one of the keys made and that holds
// now. One is enough (RFC 6840 section 5.4). If its Source is a wildcard, the
// set is secure only together with Denial.Expansion.
func (k *Keys) Verify(set Set, now time.Time, budget *Budget) (*dns.RRSIG, Verdict) {
	if len(set.Sigs) == 0 {
		return nil, bogus(dns.ExtendedErrorCodeRRSIGsMissing, "%s has no signature", set)
	}
	rdatas, err := canonical(set.Records)
	if err != nil {
		return nil, bogus(dns.ExtendedErrorCodeDNSBogus, "%s is malformed", set)
	}
	code, fault := dns.ExtendedErrorCodeDNSKEYMissing, "is by no trusted key"
	checks := 0
	for _, sig := range set.Sigs {
		if !k.fits(sig, set) {
			continue
		}
		for _, key := range k.keys {
			if key.tag != sig.KeyTag || key.algorithm != sig.Algorithm {
				continue
			}
			if Remaining(sig, now) < 0 {
				code, fault = dns.ExtendedErrorCodeSignatureExpired, "has expired"
				break
			}
			if until(sig.Inception, now) > earlyBy {
				code, fault = dns.ExtendedErrorCodeSignatureNotYetValid, "is dated in the future"
				break
			}
			checks++
			if checks > maxChecksPerSet || !budget.check() {
				return nil, bogus(dns.ExtendedErrorCodeDNSBogus, "%s needs too many signature checks", set)
			}
			raw, err := base64.StdEncoding.DecodeString(sig.Signature)
			if err == nil && key.signed(signedData(sig, rdatas), raw) {
				return sig, secure
			}
			budget.failures.Add(1)
			code, fault = dns.ExtendedErrorCodeDNSBogus, "does not match the records"
		}
	}
	return nil, bogus(code, "the signature of %s %s", set, fault)
}

// fits makes the checks of RFC 4035 section 5.3.1 that need no key or clock.
func (k *Keys) fits(sig *dns.RRSIG, set Set) bool {
	if sig.Hdr.Name != set.Name() || sig.TypeCovered != set.Type() || dns.CanonicalName(sig.SignerName) != k.zone {
		return false
	}
	labels := int(sig.Labels)
	return names.Within(set.Name(), k.zone) && labels <= dns.CountLabel(set.Name()) && labels >= dns.CountLabel(k.zone)
}

// Remaining returns how long sig still holds.
func Remaining(sig *dns.RRSIG, now time.Time) time.Duration {
	return until(sig.Expiration, now)
}

// until uses serial arithmetic (RFC 4034 section 3.1.5).
func until(stamp uint32, now time.Time) time.Duration {
	return time.Duration(int32(stamp-uint32(now.Unix()))) * time.Second
}
