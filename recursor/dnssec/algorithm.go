package dnssec

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	_ "crypto/sha1" // algorithms 5 and 7 must still validate (RFC 8624 section 3.1)
	_ "crypto/sha256"
	_ "crypto/sha512"
	"math"
	"math/big"

	"github.com/miekg/dns"
)

// The sizes of RSA keys, in bytes (RFC 3110 section 2). Exponents are held far
// below what it allows, since their length sets the cost of a check.
const (
	minModulus  = 512 / 8
	maxModulus  = 4096 / 8
	maxExponent = 8
)

// An algorithm reports whether sig is the signature of key over data.
type algorithm func(key, data, sig []byte) bool

// algorithms stands in for dns.RRSIG.Verify, which cannot check a wildcard at
// the root or a key with a large exponent.
var algorithms = map[uint8]algorithm{
	dns.RSASHA1:          rsaWith(crypto.SHA1, "\x30\x21\x30\x09\x06\x05\x2b\x0e\x03\x02\x1a\x05\x00\x04\x14"),
	dns.RSASHA1NSEC3SHA1: rsaWith(crypto.SHA1, "\x30\x21\x30\x09\x06\x05\x2b\x0e\x03\x02\x1a\x05\x00\x04\x14"),
	dns.RSASHA256:        rsaWith(crypto.SHA256, "\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20"),
	dns.RSASHA512:        rsaWith(crypto.SHA512, "\x30\x51\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x03\x05\x00\x04\x40"),
	dns.ECDSAP256SHA256:  ecdsaWith(elliptic.P256(), crypto.SHA256),
	dns.ECDSAP384SHA384:  ecdsaWith(elliptic.P384(), crypto.SHA384),
	dns.ED25519: func(key, data, sig []byte) bool {
		return len(key) == ed25519.PublicKeySize && ed25519.Verify(key, data, sig)
	},
}

var digests = map[uint8]crypto.Hash{dns.SHA1: crypto.SHA1, dns.SHA256: crypto.SHA256, dns.SHA384: crypto.SHA384}

func sum(hash crypto.Hash, parts ...[]byte) []byte {
	h := hash.New()
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

func ecdsaWith(curve elliptic.Curve, hash crypto.Hash) algorithm {
	return func(key, data, sig []byte) bool {
		const uncompressed = 4
		public, err := ecdsa.ParseUncompressedPublicKey(curve, append([]byte{uncompressed}, key...))
		if err != nil || len(sig) != len(key) {
			return false
		}
		r, s := sig[:len(sig)/2], sig[len(sig)/2:]
		return ecdsa.Verify(public, sum(hash, data), new(big.Int).SetBytes(r), new(big.Int).SetBytes(s))
	}
}

// rsaWith takes the hash's DigestInfo prefix (RFC 8017 section 9.2).
func rsaWith(hash crypto.Hash, prefix string) algorithm {
	return func(key, data, sig []byte) bool {
		e, n := parseRSA(key)
		if n == nil {
			return false
		}
		size := (n.BitLen() + 7) / 8
		if size < minModulus || size > maxModulus || len(sig) > size {
			return false
		}
		// Some signers drop the leading zeros of a signature.
		sig = append(make([]byte, size-len(sig), size), sig...)
		if e.Uint64() <= math.MaxInt32 {
			return rsa.VerifyPKCS1v15(&rsa.PublicKey{N: n, E: int(e.Int64())}, hash, sum(hash, data), sig) == nil
		}
		// crypto/rsa refuses exponents such as 2^32+1, which old key generators
		// chose. The whole block is compared, so nothing in it is parsed.
		tail := append([]byte("\x00"+prefix), sum(hash, data)...)
		padding := size - len(tail) - 2
		s := new(big.Int).SetBytes(sig)
		if padding < 8 || s.Cmp(n) >= 0 {
			return false
		}
		want := append(append([]byte{0, 1}, bytes.Repeat([]byte{0xff}, padding)...), tail...)
		return bytes.Equal(s.Exp(s, e, n).FillBytes(make([]byte, size)), want)
	}
}

func parseRSA(key []byte) (e, n *big.Int) {
	if len(key) < minModulus {
		return nil, nil
	}
	size, key := int(key[0]), key[1:]
	if size == 0 {
		size, key = int(key[0])<<8|int(key[1]), key[2:]
	}
	if size > maxExponent {
		return nil, nil
	}
	return new(big.Int).SetBytes(key[:size]), new(big.Int).SetBytes(key[size:])
}
