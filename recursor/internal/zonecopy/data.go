// Package zonecopy keeps our own copy of a zone, from a file or from its primaries, and
// answers from it as one of the zone's servers would.
package zonecopy

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/recursor/internal/names"
)

// What a zone may hold. A /16 with a signed name for each address has 260,000 records.
const (
	maxRecords = 2_000_000
	maxBytes   = 512 << 20 // of their data
	maxPerName = 8192      // more would fit no reply
)

// Data is one version of a zone. It never changes.
type Data struct {
	contents
	SOA *dns.SOA
	// Ended is raised once this version is no longer in force. It is apart, so that
	// whoever holds it does not hold the zone.
	Ended *atomic.Uint64

	parents map[string]bool // the names that have others below them
	chain   []proof
	hashing *dns.NSEC3PARAM // nil unless the chain is of NSEC3 records
}

type contents struct {
	apex           string
	nodes          map[string][]record
	records, bytes int
}

// record is as on the wire, less its owner and with no compression.
type record string

// recordFields is the type, class, TTL and length that come before the data.
const recordFields = 10

func (r record) word(at int) uint16 { return uint16(r[at])<<8 | uint16(r[at+1]) }
func (r record) rrtype() uint16     { return r.word(0) }
func (r record) data() string       { return string(r[recordFields:]) }

// signs reports whether this is a signature over records of that type.
func (r record) signs(rrtype uint16) bool {
	return r.rrtype() == dns.TypeRRSIG && len(r.data()) >= 2 && r.word(recordFields) == rrtype
}

// pack also gives the owner the one spelling that a question's name has.
func pack(rr dns.RR) (owner string, r record, err error) {
	if rr.Header().Name == "" {
		return "", "", errors.New("the first record has no name, since its line begins with a space")
	}
	wire := make([]byte, dns.Len(rr)+1)
	end, err := dns.PackRR(rr, wire, 0, nil, false)
	if err != nil {
		return "", "", fmt.Errorf("a record of %s is malformed: %w", rr.Header().Name, err)
	}
	owner, start, err := dns.UnpackDomainName(wire, 0)
	return strings.ToLower(owner), record(wire[start:end]), err
}

// unpack returns nil for a record that cannot be read.
func (r record) unpack(owner string) dns.RR {
	packet := make([]byte, pipeline.HeaderSize, pipeline.HeaderSize+len(owner)+1+len(r))
	binary.BigEndian.PutUint16(packet[6:], 1) // a message with one answer
	var msg dns.Msg
	if dnsclient.Unpack(&msg, append(append(packet, names.Wire(owner)...), r...)) != nil || len(msg.Answer) == 0 {
		return nil
	}
	return msg.Answer[0]
}

func (c *contents) has(name string, rrtype uint16) bool {
	return slices.ContainsFunc(c.nodes[name], func(r record) bool { return r.rrtype() == rrtype })
}

// draft is a version in the making.
type draft struct {
	contents
	shared bool // its nodes' slices are an older version's too
}

func newDraft(apex string) *draft {
	return &draft{contents: contents{apex: apex, nodes: map[string][]record{}}}
}

// revise returns a draft that begins as this version, less its SOA.
func (d *Data) revise() *draft {
	next := &draft{contents: d.contents, shared: true}
	next.nodes = maps.Clone(d.nodes)
	next.remove(d.apex, func(r record) bool { return r.rrtype() == dns.TypeSOA })
	return next
}

// Add takes a record within the zone.
func (d *draft) Add(rr dns.RR) error {
	owner, r, err := pack(rr)
	if err != nil {
		return err
	}
	return d.add(owner, r)
}

func (d *draft) add(owner string, r record) error {
	node := d.nodes[owner]
	d.records, d.bytes = d.records+1, d.bytes+len(r)
	switch {
	case d.records > maxRecords || d.bytes > maxBytes:
		return fmt.Errorf("the zone has more than %d records or %d MiB", maxRecords, maxBytes>>20)
	case len(node) == maxPerName:
		return fmt.Errorf("%s has more than %d records", owner, maxPerName)
	case d.shared:
		node = slices.Clip(node)
	}
	d.nodes[owner] = append(node, r)
	return nil
}

// Delete fails if the record is not there.
func (d *draft) Delete(rr dns.RR) error {
	owner, gone, err := pack(rr)
	if err == nil && !d.remove(owner, func(r record) bool { return r.rrtype() == gone.rrtype() && r.data() == gone.data() }) {
		return fmt.Errorf("the copy lacks a %s record of %s that is to be deleted", dns.Type(gone.rrtype()), owner)
	}
	return err
}

func (d *draft) remove(owner string, match func(record) bool) (found bool) {
	var kept []record
	for _, r := range d.nodes[owner] {
		if match(r) {
			d.records, d.bytes, found = d.records-1, d.bytes-len(r), true
		} else {
			kept = append(kept, r)
		}
	}
	d.nodes[owner] = kept
	if kept == nil {
		delete(d.nodes, owner)
	}
	return found
}

// finish checks the zone as a whole, and ends the draft.
func (d *draft) finish() (*Data, error) {
	data := &Data{contents: d.contents, Ended: new(atomic.Uint64), parents: map[string]bool{}}
	for _, rr := range data.find(d.apex, dns.TypeSOA) {
		if data.SOA != nil && !dns.IsDuplicate(rr, data.SOA) {
			return nil, errors.New("the zone has more than one SOA record")
		}
		data.SOA = rr.(*dns.SOA)
	}
	if data.SOA == nil {
		return nil, fmt.Errorf("there is no SOA record for %s", d.apex)
	}
	for name, node := range d.nodes {
		if err := checkAlias(name, node); err != nil {
			return nil, err
		}
		for name != d.apex && !data.parents[names.Parent(name)] {
			name = names.Parent(name)
			data.parents[name] = true
		}
	}
	data.sortProofs()
	return data, nil
}

// checkAlias holds a name to RFC 2181 section 10.1, since which of its records were
// meant cannot be told.
func checkAlias(name string, node []record) error {
	i := slices.IndexFunc(node, func(r record) bool { return r.rrtype() == dns.TypeCNAME })
	if i < 0 {
		return nil
	}
	for _, r := range node {
		switch r.rrtype() {
		case dns.TypeRRSIG, dns.TypeNSEC, dns.TypeKEY:
		default:
			if r.rrtype() != dns.TypeCNAME || !strings.EqualFold(r.data(), node[i].data()) {
				return fmt.Errorf("%s has a CNAME record and also another, of type %s", name, dns.Type(r.rrtype()))
			}
		}
	}
	return nil
}
