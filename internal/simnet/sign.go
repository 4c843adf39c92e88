package simnet

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"time"

	"github.com/miekg/dns"
)

const signatureLife = 14 * 24 * time.Hour

// zoneKey makes a zone's one key on first use. Ed25519 (RFC 8080) needs no
// randomness, so the same seed gives the same signatures.
func (w *World) zoneKey(z *zone) *dns.DNSKEY {
	// miekg/dns takes a key tag of zero for a missing one.
	for try := 0; z.key == nil || z.key.KeyTag() == 0; try++ {
		seed := sha256.Sum256(fmt.Append(nil, w.seed, z.name, try))
		z.secret = ed25519.NewKeyFromSeed(seed[:])
		z.key = &dns.DNSKEY{
			Hdr:   header(z.name, dns.TypeDNSKEY, time.Hour),
			Flags: dns.ZONE | dns.SEP, Protocol: 3, Algorithm: dns.ED25519,
			PublicKey: base64.StdEncoding.EncodeToString(z.secret.Public().(ed25519.PublicKey)),
		}
	}
	return z.key
}

func (w *World) sign(z *zone, set []dns.RR, now time.Time) dns.RR {
	key := w.zoneKey(z)
	start := now.Truncate(24 * time.Hour).Add(-time.Hour)
	sig := &dns.RRSIG{
		Hdr:       dns.RR_Header{Ttl: set[0].Header().Ttl},
		Algorithm: key.Algorithm, KeyTag: key.KeyTag(), SignerName: z.name,
		Inception: uint32(start.Unix()), Expiration: uint32(start.Add(signatureLife).Unix()),
	}
	if err := sig.Sign(z.secret, set); err != nil {
		panic(fmt.Sprintf("simnet: signing %s: %v", set[0].Header().Name, err))
	}
	return sig
}
