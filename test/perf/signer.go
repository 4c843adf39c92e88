//go:build linux

package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// maxSignatures bounds those that are kept. Cold recursion never needs one twice.
const maxSignatures = 200_000

// signer signs a world's records as they are asked for. Like today's com, a top-level
// domain denies with NSEC3 and opts out of its unsigned children. One goroutine uses it.
type signer struct {
	world
	keys       map[string]zoneKey
	signatures map[string]dns.RR
	chains     map[string][]string // the hashes in each top-level domain, in order
	since      time.Time
}

type zoneKey struct {
	*dns.DNSKEY
	secret *ecdsa.PrivateKey
	tag    uint16
}

func newSigner(w world) *signer {
	s := &signer{world: w, keys: map[string]zoneKey{}, signatures: map[string]dns.RR{}, chains: map[string][]string{}, since: time.Now()}
	for _, tld := range tlds {
		s.chains[tld+"."] = []string{hashed(tld + "."), hashed("ns." + tld + ".")}
	}
	for n := range w.zones {
		if zone := fmt.Sprintf("site%07d.com.", n); w.signs(dns.SplitDomainName(zone)) {
			s.chains["com."] = append(s.chains["com."], hashed(zone))
		}
	}
	for _, chain := range s.chains {
		slices.Sort(chain)
	}
	return s
}

func hashed(name string) string { return dns.HashName(name, dns.SHA1, 0, "") }

// keyOf returns the same key in every run.
func keyOf(zone string) zoneKey {
	seed := sha256.Sum256([]byte(zone))
	secret, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), seed[:])
	if err != nil {
		panic(err) // one seed in 2^32 is too great
	}
	point, _ := secret.PublicKey.Bytes()
	key := &dns.DNSKEY{
		Hdr: header(zone, dns.TypeDNSKEY), Flags: dns.ZONE | dns.SEP, Protocol: 3, Algorithm: dns.ECDSAP256SHA256,
		PublicKey: base64.StdEncoding.EncodeToString(point[1:]),
	}
	return zoneKey{key, secret, key.KeyTag()}
}

func (s *signer) key(zone string) zoneKey {
	if _, known := s.keys[zone]; !known {
		s.keys[zone] = keyOf(zone)
	}
	return s.keys[zone]
}

// sign appends a signature to a set, which may be empty.
func (s *signer) sign(zone string, set ...dns.RR) []dns.RR {
	if len(set) == 0 {
		return nil
	}
	id := fmt.Sprint(zone, set[0].Header().Name, set[0].Header().Rrtype)
	if s.signatures[id] == nil {
		if len(s.signatures) == maxSignatures {
			clear(s.signatures)
		}
		key := s.key(zone)
		sig := &dns.RRSIG{
			Hdr: dns.RR_Header{Ttl: set[0].Header().Ttl}, Algorithm: key.Algorithm, KeyTag: key.tag, SignerName: zone,
			Inception: uint32(s.since.AddDate(0, 0, -1).Unix()), Expiration: uint32(s.since.AddDate(0, 0, 7).Unix()),
		}
		_ = sig.Sign(key.secret, set) // a resolver's refusal would count as a wrong answer
		s.signatures[id] = sig
	}
	return append(slices.Clip(set), s.signatures[id])
}

// deny proves that a zone lacks a name, or a type at that name.
func (s *signer) deny(zone, name string) (proof []dns.RR) {
	var records []dns.RR
	if chain := s.chains[zone]; chain != nil {
		records = []dns.RR{s.nsec3(zone, chain, zone), s.nsec3(zone, chain, name)}
	} else {
		records = []dns.RR{s.nsec(zone, name)}
		if records[0].Header().Name != name {
			records = append(records, s.nsec(zone, zone)) // which covers the wildcard
		}
	}
	for _, rr := range slices.CompactFunc(records, dns.IsDuplicate) {
		proof = append(proof, s.sign(zone, rr)...)
	}
	return proof
}

func (s *signer) nsec3(zone string, chain []string, name string) dns.RR {
	i, found := slices.BinarySearch(chain, hashed(name))
	if !found {
		i = (i + len(chain) - 1) % len(chain)
	}
	types := []uint16{dns.TypeNS, dns.TypeDS, dns.TypeRRSIG}
	if chain[i] == hashed(zone) {
		types = []uint16{dns.TypeNS, dns.TypeSOA, dns.TypeRRSIG, dns.TypeDNSKEY, dns.TypeNSEC3PARAM}
	} else if chain[i] == hashed("ns."+zone) {
		types = []uint16{dns.TypeA, dns.TypeRRSIG}
	}
	const optOut = 1
	return &dns.NSEC3{
		Hdr: header(strings.ToLower(chain[i])+"."+zone, dns.TypeNSEC3), Hash: dns.SHA1, Flags: optOut,
		HashLength: 20, NextDomain: chain[(i+1)%len(chain)], TypeBitMap: types,
	}
}

// nsec is for the root and the sites, all of whose names are directly below the apex.
func (s *signer) nsec(zone, name string) dns.RR {
	suffix, labels := "."+zone, append([]string{"", "ns"}, hosts[:]...)
	if zone == "." {
		suffix, labels = ".", append(labels[:2], tlds...)
	}
	slices.Sort(labels)
	label := ""
	if name != zone {
		below := dns.SplitDomainName(strings.TrimSuffix(name, suffix))
		label = below[len(below)-1]
	}
	i, found := slices.BinarySearch(labels, label)
	if !found {
		i--
	}
	spell := func(label string) string { return dns.Fqdn(strings.TrimPrefix(label+suffix, ".")) }
	types := []uint16{dns.TypeRRSIG, dns.TypeNSEC}
	switch site, isSite := siteOf(dns.SplitDomainName(spell(labels[i]))); {
	case i == 0:
		types = append(types, dns.TypeNS, dns.TypeSOA, dns.TypeDNSKEY)
	case isSite:
		types = append(types, typesOf(site)...)
	case labels[i] == "ns":
		types = append(types, dns.TypeA)
	default:
		types = append(types, dns.TypeNS, dns.TypeDS)
	}
	slices.Sort(types)
	return &dns.NSEC{Hdr: header(spell(labels[i]), dns.TypeNSEC), NextDomain: spell(labels[(i+1)%len(labels)]), TypeBitMap: types}
}

// secure adds to a reply from a signed zone what a validator needs.
func (s *signer) secure(reply *dns.Msg, zone string) {
	name := strings.ToLower(reply.Question[0].Name)
	switch {
	case !reply.Authoritative:
		if child := reply.Ns[0].Header().Name; s.signs(dns.SplitDomainName(child)) {
			reply.Ns = append(reply.Ns, s.sign(zone, s.key(child).ToDS(dns.SHA256))...)
		} else {
			reply.Ns = append(reply.Ns, s.deny(zone, child)...)
		}
	case len(reply.Answer) > 0:
		reply.Answer = s.sign(zone, reply.Answer...)
	default:
		reply.Ns = append(s.sign(zone, reply.Ns...), s.deny(zone, name)...)
		if chain := s.chains[zone]; chain != nil && reply.Rcode == dns.RcodeNameError {
			reply.Ns = dns.Dedup(append(reply.Ns, s.sign(zone, s.nsec3(zone, chain, "*."+zone))...), nil)
		}
	}
}
