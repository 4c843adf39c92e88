package dnssec

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"io"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"
)

var now = time.Date(2026, 1, 2, 0, 0, 0, 0, time.UTC)

func parse(t testing.TB, text string) dns.RR {
	t.Helper()
	rr, err := dns.NewRR(text)
	if err != nil {
		t.Fatal(err)
	}
	return rr
}

// signer signs with miekg/dns, which shares no code with the checks.
type signer struct {
	t       *testing.T
	key     *dns.DNSKEY
	private crypto.Signer
}

func newSigner(t *testing.T, algorithm uint8, bits int) signer {
	key := parse(t, apex+" DNSKEY 257 3 15 AA==").(*dns.DNSKEY)
	key.Algorithm = algorithm
	private, err := key.Generate(bits)
	if err != nil {
		t.Fatal(err)
	}
	if key.KeyTag() == 0 { // which miekg/dns will not sign with
		return newSigner(t, algorithm, bits)
	}
	return signer{t, key, private.(crypto.Signer)}
}

func (s signer) sign(records ...dns.RR) Set {
	sig := &dns.RRSIG{
		Algorithm: s.key.Algorithm, KeyTag: s.key.KeyTag(), SignerName: apex,
		Inception: uint32(now.Unix()), Expiration: uint32(now.Add(24 * time.Hour).Unix()),
	}
	if err := sig.Sign(s.private, records); err != nil {
		s.t.Fatal(err)
	}
	return Set{records, []*dns.RRSIG{sig}}
}

func (s signer) keys() *Keys {
	keys, _, verdict := Trust(s.sign(s.key), []*dns.DS{s.key.ToDS(dns.SHA256)}, now, new(Budget))
	if keys == nil {
		s.t.Fatalf("algorithm %d: %v", s.key.Algorithm, verdict)
	}
	return keys
}

func (s signer) checkGoodAndForged() {
	keys := s.keys()
	set := s.sign(parse(s.t, apex+" MX 20 B.Test."), parse(s.t, apex+" MX 10 longer.test."))
	slices.Reverse(set.Records)
	set.Records[0].(*dns.MX).Mx, set.Records[0].Header().Ttl = "LONGER.test.", 7
	if _, verdict := keys.Verify(set, now, new(Budget)); verdict.Status != Secure {
		s.t.Errorf("algorithm %d: %v", s.key.Algorithm, verdict)
	}
	set.Records[0].(*dns.MX).Preference++
	if _, verdict := keys.Verify(set, now, new(Budget)); verdict.Status != Bogus {
		s.t.Errorf("algorithm %d: a forgery is %v", s.key.Algorithm, verdict)
	}
}

func TestEveryAlgorithm(t *testing.T) {
	for algorithm, bits := range map[uint8]int{
		dns.RSASHA1: 1024, dns.RSASHA1NSEC3SHA1: 1024, dns.RSASHA256: 512, dns.RSASHA512: 1024,
		dns.ECDSAP256SHA256: 256, dns.ECDSAP384SHA384: 384, dns.ED25519: 256,
	} {
		newSigner(t, algorithm, bits).checkGoodAndForged()
	}
}

// otherExponent signs with the modulus of a key under another exponent. The
// padding comes from crypto/rsa, by undoing the key's own signature.
type otherExponent struct {
	*rsa.PrivateKey
	d *big.Int
}

func (k otherExponent) Sign(random io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	sig, err := k.PrivateKey.Sign(random, digest, opts)
	block := new(big.Int).Exp(new(big.Int).SetBytes(sig), big.NewInt(int64(k.E)), k.N)
	return block.Exp(block, k.d, k.N).Bytes(), err
}

func TestLargeRSAExponent(t *testing.T) {
	e, one := big.NewInt(1<<32+1), big.NewInt(1)
	var k otherExponent
	for k.d == nil {
		var err error
		k.PrivateKey, err = rsa.GenerateKey(rand.Reader, 1024)
		if err != nil {
			t.Fatal(err)
		}
		k.d = new(big.Int).ModInverse(e, new(big.Int).Mul(new(big.Int).Sub(k.Primes[0], one), new(big.Int).Sub(k.Primes[1], one)))
	}
	for _, algorithm := range []uint8{dns.RSASHA1, dns.RSASHA1NSEC3SHA1, dns.RSASHA256, dns.RSASHA512} {
		key := parse(t, apex+" DNSKEY 257 3 8 "+base64.StdEncoding.EncodeToString(slices.Concat([]byte{5}, e.Bytes(), k.N.Bytes()))).(*dns.DNSKEY)
		key.Algorithm = algorithm
		signer{t, key, k}.checkGoodAndForged()
	}
}

func TestSignatureTimes(t *testing.T) {
	s := newSigner(t, dns.ED25519, 256)
	set := s.sign(parse(t, apex+" A 192.0.2.1"))
	for offset, want := range map[time.Duration]uint16{
		-earlyBy - time.Second: dns.ExtendedErrorCodeSignatureNotYetValid, -earlyBy: 0,
		24 * time.Hour: 0, 24*time.Hour + time.Second: dns.ExtendedErrorCodeSignatureExpired,
		1 << 32 * time.Second: 0,
	} {
		if _, verdict := s.keys().Verify(set, now.Add(offset), new(Budget)); verdict.Code != want || (verdict.Status == Secure) != (want == 0) {
			t.Errorf("at %v: %v", offset, verdict)
		}
	}
}

func TestKeyCannotSignOutsideItsZone(t *testing.T) {
	s := newSigner(t, dns.ED25519, 256)
	outside := s.sign(parse(t, "otherzone.test. A 192.0.2.1"))
	above := s.sign(parse(t, "*.test. A 192.0.2.1"))
	above.Records[0].Header().Name, above.Sigs[0].Hdr.Name = "a."+apex, "a."+apex
	for _, set := range []Set{outside, above} {
		if _, verdict := s.keys().Verify(set, now, new(Budget)); verdict.Status != Bogus {
			t.Errorf("%v is %v", set, verdict)
		}
	}
}

func TestCollidingKeysCostLittle(t *testing.T) {
	s := newSigner(t, dns.ECDSAP256SHA256, 256)
	keys, set := s.keys(), s.sign(parse(t, apex+" A 192.0.2.1"))
	keys.keys, set.Sigs = slices.Repeat(keys.keys, 100), slices.Repeat(set.Sigs, 100)
	set.Records[0] = parse(t, apex+" A 192.0.2.2")
	budget := new(Budget)
	for i := range 10 {
		if _, verdict := keys.Verify(set, now, budget); verdict.Status != Bogus {
			t.Fatal(verdict)
		}
		if checks := int(budget.checks.Load()); checks > min((i+1)*maxChecksPerSet, maxFailedChecks) {
			t.Fatalf("%d checks for %d sets", checks, i+1)
		}
	}
	if !budget.Spent() {
		t.Error("the budget is not spent")
	}
}

func TestUsableDS(t *testing.T) {
	for _, c := range []struct {
		records []string
		usable  int
		code    uint16
	}{
		{[]string{"8 1", "13 1"}, 2, 0},
		{[]string{"8 1", "8 2", "8 4"}, 2, 0},
		{[]string{"8 1", "16 2"}, 1, 0},
		{[]string{"3 2", "16 2"}, 0, dns.ExtendedErrorCodeUnsupportedDNSKEYAlgorithm},
		{[]string{"8 3"}, 0, dns.ExtendedErrorCodeUnsupportedDSDigestType},
	} {
		var records []dns.RR
		for _, text := range c.records {
			records = append(records, parse(t, apex+" DS 1 "+text+" 00"))
		}
		if ds, verdict := Usable(records); len(ds) != c.usable || verdict.Code != c.code || verdict.Status == Bogus {
			t.Errorf("%q: %d usable, %v", c.records, len(ds), verdict)
		}
	}
}

func FuzzKeys(f *testing.F) {
	f.Add(dns.RSASHA256, append([]byte{1, 3}, slices.Repeat([]byte{0xff}, 64)...), []byte{2})
	f.Add(dns.RSASHA512, append([]byte{0, 0, 5}, slices.Repeat([]byte{0xff}, 70)...), []byte{2})
	f.Add(dns.ECDSAP256SHA256, make([]byte, 64), make([]byte, 64))
	f.Fuzz(func(t *testing.T, number uint8, key, sig []byte) {
		// Ed25519 has weak keys, under which one signature fits everything.
		if verify := algorithms[number]; verify != nil && verify(key, []byte("one"), sig) && verify(key, []byte("two"), sig) && number != dns.ED25519 {
			t.Error("one signature fits two messages")
		}
	})
}
