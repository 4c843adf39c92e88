package table

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	checksumSize = 4
	usualWords   = 24
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errDamaged = errors.New("the record is damaged")
)

// checksum covers the key too. Neither store checks its own pages, and one
// flipped bit would send clients to a stranger.
func checksum(key Key, body []byte) uint32 {
	sum := crc32.Update(uint32(key.Family), castagnoli, []byte(key.Name))
	return crc32.Update(sum, castagnoli, body)
}

func intact(e Entry) bool {
	data := []byte(e.Data)
	return len(data) > checksumSize && binary.BigEndian.Uint32(data) == checksum(e.Key, data[checksumSize:])
}

// Pack returns the record in its stored form. Times keep whole seconds, and
// RTTs whole microseconds.
func (r *Record) Pack() Entry {
	c := codec{out: make([]byte, checksumSize, 512), words: []string{"", r.Name, OwnerSource}}
	c.record(r)
	binary.BigEndian.PutUint32(c.out, checksum(r.Key, c.out[checksumSize:]))
	return Entry{Key: r.Key, Data: string(c.out)}
}

// Unpack returns the record of an entry.
func (e Entry) Unpack() (*Record, error) {
	return e.unpackInto(new(Record), make([]string, 0, usualWords))
}

// unpackInto keeps only the memory of r's candidates.
func (e Entry) unpackInto(r *Record, words []string) (*Record, error) {
	if len(e.Data) < checksumSize {
		return nil, errDamaged
	}
	*r = Record{Key: e.Key, Candidates: r.Candidates[:0]}
	c := codec{in: e.Data[checksumSize:], words: append(words, "", r.Name, OwnerSource)}
	c.record(r)
	if c.damaged || c.in != "" {
		return nil, errDamaged
	}
	return r, nil
}

// glance is the memory of a record that is only looked at, which is some kilobytes.
type glance struct {
	record Record
	words  [usualWords]string
}

var glances = sync.Pool{New: func() any { return new(glance) }}

// look shows see the record, or nil if it is damaged.
func (e Entry) look(see func(*Record)) {
	g := glances.Get().(*glance)
	defer glances.Put(g)
	record, _ := e.unpackInto(&g.record, g.words[:0])
	see(record)
}

// codec writes fields if it has an output, and reads them otherwise. One list of
// fields serves both ways, so they cannot drift apart.
type codec struct {
	out     []byte
	in      string
	damaged bool
	words   []string // each text is spelled once in a record, and numbered after that
}

func (c *codec) record(r *Record) {
	number(c, &r.Status)
	c.text(&r.Detail)
	number(c, &r.Verify)
	number(c, &r.Settings)
	c.time(&r.Checked)
	c.time(&r.Measured)
	c.time(&r.Asked)
	c.time(&r.Embargo)
	c.addr(&r.Lead)

	list(c, &r.Owner.Addrs, c.addr)
	c.text(&r.Owner.Target)
	c.duration(&r.Owner.TTL, time.Second)
	c.duration(&r.Owner.ChainTTL, time.Second)
	c.duration(&r.Owner.SetTTL, time.Second)
	c.flag(&r.Owner.Signed)
	c.flag(&r.Owner.ChainSigned)
	c.tenure(&r.set)
	c.tenure(&r.target)

	c.addr(&r.Reference.Addr)
	number(c, &r.Reference.Status)
	c.text(&r.Reference.Redirect)
	c.text(&r.Reference.Server)

	list(c, &r.Candidates, c.candidate)

	// A record of format 1 ends here, and zero is right for all that it lacks.
	if c.out != nil || c.in != "" {
		c.format2(r)
	}
	if len(r.Afar) > 0 || c.in != "" {
		list(c, &r.Afar, c.addr)
	}
}

func (c *codec) format2(r *Record) {
	number(c, &r.Watch)
	c.text(&r.Owner.Signers)
	number(c, &r.Reference.Basis)
	c.text(&r.Reference.Key)
	c.text(&r.Reference.ECH)
	c.duration(&r.Reference.Timing.Total, time.Microsecond)
	c.duration(&r.Reference.Timing.Turn, time.Microsecond)
	list(c, &r.Sets, c.signedSet)
	for i := range r.Candidates {
		a := &r.Candidates[i]
		more := len(a.Via) > 0 || a.Score.Stale || a.Probation.Strikes > 0
		c.flag(&more)
		if more {
			list(c, &a.Via, c.text)
			c.flag(&a.Score.Stale)
			number(c, &a.Probation.Strikes)
			c.time(&a.Probation.Struck)
			c.time(&a.Probation.Good)
		}
	}
}

func (c *codec) signedSet(s *SignedSet) {
	list(c, &s.Addrs, c.addr)
	c.text(&s.Target)
	c.text(&s.Signers)
	list(c, &s.Signatures, c.text)
	c.duration(&s.TTL, time.Second)
	c.time(&s.Expires)
	c.time(&s.Seen)
}

func (c *codec) tenure(t *tenure) {
	c.time(&t.since)
	c.time(&t.last)
	number(c, &t.changes)
	c.duration(&t.ttl, time.Second)
}

func (c *codec) candidate(a *Candidate) {
	if c.out == nil {
		*a = Candidate{Sources: a.Sources[:0]}
	}
	c.addr(&a.Addr)
	list(c, &a.Sources, c.text)
	c.text(&a.Target)
	c.time(&a.Seen)
	number(c, &a.Score.Method)
	c.duration(&a.Score.RTT, time.Microsecond)
	number(c, &a.Score.Loss)
	number(c, &a.Proof.State)
	c.time(&a.Proof.At)
	c.time(&a.Proof.Until)
	c.text(&a.Proof.Detail)
}

// uint writes value, or ignores it and reads one.
func (c *codec) uint(value uint64) uint64 {
	if c.out != nil {
		c.out = binary.AppendUvarint(c.out, value)
		return value
	}
	value, n := binary.Uvarint([]byte(c.in[:min(len(c.in), binary.MaxVarintLen64)]))
	if n <= 0 {
		c.damaged = true
		return 0
	}
	c.in = c.in[n:]
	return value
}

func (c *codec) bytes(value string) string {
	n := c.uint(uint64(len(value)))
	if c.out != nil {
		c.out = append(c.out, value...)
		return value
	}
	if n > uint64(len(c.in)) {
		c.damaged = true
		return ""
	}
	value, c.in = c.in[:n], c.in[n:]
	return value
}

func number[N ~uint8 | ~uint32 | ~int](c *codec, n *N) {
	*n = N(c.uint(uint64(*n)))
}

func list[V any](c *codec, values *[]V, each func(*V)) {
	n := c.uint(uint64(len(*values)))
	if c.out == nil && n > 0 {
		if n > uint64(len(c.in)) {
			c.damaged = true
			return
		}
		*values = slices.Grow(*values, int(n))[:n]
	}
	for i := range *values {
		each(&(*values)[i])
	}
}

func (c *codec) flag(set *bool) {
	var bit uint64
	if *set {
		bit = 1
	}
	*set = c.uint(bit) == 1
}

func (c *codec) duration(d *time.Duration, unit time.Duration) {
	*d = time.Duration(c.uint(uint64(max(*d, 0)/unit))) * unit
}

func (c *codec) time(t *time.Time) {
	seconds := c.uint(uint64(max(t.Unix(), 0)))
	*t = (time.Time{})
	if seconds > 0 {
		*t = time.Unix(int64(seconds), 0).UTC()
	}
}

func (c *codec) addr(addr *netip.Addr) {
	*addr, _ = netip.AddrFromSlice([]byte(c.bytes(string(addr.AsSlice()))))
}

// The first number of a text says what follows it.
const (
	newText   = iota // its bytes
	newAddr          // the address that it spells, as most sources do
	firstWord        // nothing: this and greater numbers count the earlier texts
)

func (c *codec) text(text *string) {
	var addr netip.Addr
	var form uint64
	if c.out != nil {
		if i := slices.Index(c.words, *text); i >= 0 {
			form = firstWord + uint64(i)
		} else if parsed, _ := netip.ParseAddr(*text); parsed.Is4() {
			addr, form = parsed, newAddr
		}
	}
	form = c.uint(form)
	switch {
	case form == newText:
		*text = c.bytes(*text)
		c.words = append(c.words, *text)
	case form == newAddr:
		c.addr(&addr)
		*text = addr.String()
		c.words = append(c.words, *text)
	case form-firstWord < uint64(len(c.words)):
		*text = c.words[form-firstWord]
	default:
		c.damaged = true
	}
}
