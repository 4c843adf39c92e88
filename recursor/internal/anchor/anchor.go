// Package anchor holds the trust anchors, and follows their rollovers as RFC
// 5011 lays down.
package anchor

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/names"
)

const (
	holdDown = 30 * 24 * time.Hour // RFC 5011 section 2.4.1
	// maxKeys bounds the keys followed for one zone. RFC 5011 asks for five.
	maxKeys = 32
)

type state string

// A key that RFC 5011 calls missing is still valid here, and one that it calls
// removed stays revoked.
const (
	pending state = "pending"
	valid   state = "valid"
	revoked state = "revoked"
)

// tracked is a key that has been seen in a zone, without its revoke bit.
type tracked struct {
	Zone      string    `json:"zone"`
	Flags     uint16    `json:"flags"`
	Algorithm uint8     `json:"algorithm"`
	PublicKey string    `json:"public_key"`
	State     state     `json:"state"`
	ValidFrom time.Time `json:"valid_from,omitzero"`
}

func (t tracked) dnskey() *dns.DNSKEY {
	header := dns.RR_Header{Name: t.Zone, Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET}
	return &dns.DNSKEY{Hdr: header, Flags: t.Flags, Protocol: 3, Algorithm: t.Algorithm, PublicKey: t.PublicKey}
}

func (t tracked) is(key *dns.DNSKEY) bool {
	return t.Zone == key.Hdr.Name && t.Algorithm == key.Algorithm && t.PublicKey == key.PublicKey
}

func (t tracked) namedBy(rr dns.RR) bool {
	want := rr.(*dns.DS)
	got := t.dnskey().ToDS(want.DigestType)
	return got != nil && strings.EqualFold(got.Digest, want.Digest)
}

// Store is safe for concurrent use.
type Store struct {
	configured map[string][]dns.RR // DS records, by zone
	path       string
	warn       func(string)

	mu      sync.Mutex
	keys    []tracked
	unsaved bool
}

// Open takes DS and DNSKEY records, and adds what dir holds of their history.
// With no dir, rollovers are followed in memory alone.
func Open(anchors []dns.RR, dir string, warn func(string)) *Store {
	s := &Store{configured: map[string][]dns.RR{}, warn: warn}
	for _, rr := range anchors {
		var ds *dns.DS
		switch rr := dns.Copy(rr).(type) {
		case *dns.DS:
			ds = rr
		case *dns.DNSKEY:
			ds = rr.ToDS(dns.SHA256)
		}
		if ds != nil {
			ds.Hdr.Name = dns.CanonicalName(ds.Hdr.Name)
			s.configured[ds.Hdr.Name] = append(s.configured[ds.Hdr.Name], ds)
		}
	}
	if dir != "" && len(s.configured) > 0 {
		s.load(dir)
	}
	return s
}

// Zones returns the zones that have anchors.
func (s *Store) Zones() []string { return slices.Sorted(maps.Keys(s.configured)) }

// Closest returns the nearest zone with an anchor that name is within, or "".
func (s *Store) Closest(name string) string {
	for s.configured[name] == nil {
		if name == names.Root {
			return ""
		}
		name = names.Parent(name)
	}
	return name
}

// DS returns the anchors of zone that hold now: none, if all are revoked.
func (s *Store) DS(zone string) []dns.RR {
	s.mu.Lock()
	defer s.mu.Unlock()
	anchors := slices.Clone(s.configured[zone])
	for _, key := range s.keys {
		switch {
		case key.Zone != zone:
		case key.State == revoked:
			anchors = slices.DeleteFunc(anchors, key.namedBy)
		case key.State == valid && !slices.ContainsFunc(anchors, key.namedBy):
			anchors = append(anchors, key.dnskey().ToDS(dns.SHA256))
		}
	}
	return anchors
}

// Revoke withdraws each anchor that a DNSKEY set shows as revoked. The set need
// not be valid: the key's own signature is the proof (RFC 5011 section 2.1).
func (s *Store) Revoke(records []dns.RR, selfSigned func(*dns.DNSKEY) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, rr := range records {
		key, ok := rr.(*dns.DNSKEY)
		if !ok || key.Flags&dns.REVOKE == 0 {
			continue
		}
		entry := track(key, revoked)
		i := s.index(key)
		switch {
		case i >= 0 && s.keys[i].State != revoked && selfSigned(key):
			s.keys[i] = entry
		case i < 0 && s.isConfigured(entry) && selfSigned(key):
			s.keys = append(s.keys, entry)
		default:
			continue
		}
		s.changed(entry, "is revoked")
		// Whoever stole the key may have used it to bring in another (section 2.2).
		s.keys = slices.DeleteFunc(s.keys, func(t tracked) bool { return t.Zone == entry.Zone && t.State == pending })
	}
	s.save()
}

// Observe takes a DNSKEY set that an anchor has validated. A new key becomes an
// anchor once it has been in every such set for the hold-down time.
func (s *Store) Observe(records []dns.RR, ttl time.Duration, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	zone := records[0].Header().Name
	var present []*dns.DNSKEY
	for _, rr := range records {
		if key, ok := rr.(*dns.DNSKEY); ok && key.Protocol == 3 && key.Flags&(dns.ZONE|dns.SEP|dns.REVOKE) == dns.ZONE|dns.SEP {
			present = append(present, key)
		}
	}
	count := 0
	s.keys = slices.DeleteFunc(s.keys, func(t tracked) bool {
		gone := t.Zone == zone && t.State == pending && !slices.ContainsFunc(present, t.is)
		if gone {
			s.changed(t, "was withdrawn before it became an anchor")
		} else if t.Zone == zone && t.State != revoked {
			count++
		}
		return gone
	})
	for _, key := range present {
		entry := track(key, pending)
		switch i := s.index(key); {
		case i < 0 && count < maxKeys && !s.isConfigured(entry) && key.ToDS(dns.SHA256) != nil:
			entry.ValidFrom = now.Add(max(holdDown, ttl)).UTC()
			s.keys = append(s.keys, entry)
			count++
			s.changed(entry, "is new, and becomes an anchor if it is still there on "+entry.ValidFrom.Format(time.DateOnly))
		case i >= 0 && s.keys[i].State == pending && !now.Before(s.keys[i].ValidFrom):
			s.keys[i].State = valid
			s.changed(entry, "is now a trust anchor")
		}
	}
	s.save()
}

func track(key *dns.DNSKEY, as state) tracked {
	return tracked{Zone: key.Hdr.Name, Flags: key.Flags &^ dns.REVOKE, Algorithm: key.Algorithm, PublicKey: key.PublicKey, State: as}
}

func (s *Store) index(key *dns.DNSKEY) int {
	return slices.IndexFunc(s.keys, func(t tracked) bool { return t.is(key) })
}

func (s *Store) isConfigured(t tracked) bool {
	return slices.ContainsFunc(s.configured[t.Zone], t.namedBy)
}
