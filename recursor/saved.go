package recursor

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/netip"
	"time"

	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

// savedMark begins a saved cache. A change to what the fields below mean needs another.
const savedMark = "activedns cache 1\n"

// savedAtOnce is the entries of one part, which are in memory twice.
const savedAtOnce = 4096

// savedPart is some of the entries. Keys and proofs are left out: each is soon fetched
// again, and so validated by the anchors of the new run.
type savedPart struct {
	At    time.Time
	Links []savedLink
	Cuts  []savedCut
	Hosts []savedHost
}

type savedLink struct {
	Key                 cache.Key
	Kind                scrub.Kind
	Target              string
	Verdict             dnssec.Verdict
	Plain, Signed       []byte
	Expires, StaleUntil time.Time
	TTL                 time.Duration
}

type savedCut struct {
	Zone, Parent     string
	Servers          []scrub.Server
	Security         []byte
	Learned, Expires time.Time
}

type savedHost struct {
	Key     cache.Key
	Addrs   []netip.Addr
	Expires time.Time
}

// SaveCache returns the answers and delegations that are held, for LoadCache.
func (r *Recursor) SaveCache() []byte {
	now, out := r.cfg.Now(), bytes.NewBufferString(savedMark)
	encoder, part := gob.NewEncoder(out), savedPart{At: now}
	flush := func(from int) {
		if len(part.Links)+len(part.Cuts)+len(part.Hosts) >= from {
			_ = encoder.Encode(part) // every field can be, and a buffer takes all
			part = savedPart{At: now, Links: part.Links[:0]}
		}
	}
	for key, l := range r.store.links.All() {
		if l.edition == nil && now.Before(l.staleUntil) && !r.excepted(key.Name) {
			part.Links = append(part.Links, savedLink{key, l.kind, l.target, l.verdict, l.plain, l.signed, l.expires, l.staleUntil, l.ttl})
			flush(savedAtOnce)
		}
	}
	for _, c := range r.store.cuts.All() {
		if c.route == nil && c.parent != "" && now.Before(c.expires) {
			part.Cuts = append(part.Cuts, savedCut{c.zone, c.parent, c.servers, c.security, c.learned, c.expires})
			flush(savedAtOnce)
		}
	}
	for key, h := range r.store.hosts.All() {
		if !h.failed && !h.glue && now.Before(h.expires) {
			part.Hosts = append(part.Hosts, savedHost{key, h.addrs, h.expires})
			flush(savedAtOnce)
		}
	}
	flush(0)
	return binary.BigEndian.AppendUint32(out.Bytes(), crc32.ChecksumIEEE(out.Bytes()))
}

// LoadCache takes in what a recursor of the same Config has saved, and counts the answers.
// Their TTLs have run on meanwhile. Of data that is damaged it takes nothing.
func (r *Recursor) LoadCache(saved []byte) (answers int, _ error) {
	end := len(saved) - crc32.Size
	if end < len(savedMark) || binary.BigEndian.Uint32(saved[end:]) != crc32.ChecksumIEEE(saved[:end]) {
		return 0, errors.New("it is damaged")
	}
	parts, ours := bytes.CutPrefix(saved[:end], []byte(savedMark))
	if !ours {
		return 0, errors.New("a later version has written it")
	}
	for decoder := gob.NewDecoder(bytes.NewReader(parts)); ; {
		var part savedPart
		switch err := decoder.Decode(&part); {
		case errors.Is(err, io.EOF):
			return answers, nil
		case err != nil:
			return answers, fmt.Errorf("it is damaged: %w", err)
		case part.At.After(r.cfg.Now()):
			return answers, errors.New("the clock has been set back since it was written")
		}
		answers += r.load(part)
	}
}

func (r *Recursor) load(part savedPart) (answers int) {
	now := r.cfg.Now()
	// From here on they go by the clock that cannot be set, like all others.
	local := func(t time.Time) time.Time { return now.Add(t.Sub(now)) }
	for _, s := range part.Links {
		if now.Before(s.StaleUntil) && !r.excepted(s.Key.Name) {
			answers++
			r.store.links.Put(s.Key, &link{
				kind: s.Kind, target: s.Target, verdict: s.Verdict, plain: s.Plain, signed: s.Signed,
				expires: local(s.Expires), staleUntil: local(s.StaleUntil), ttl: s.TTL,
			})
		}
	}
	for _, s := range part.Cuts {
		r.store.cuts.Put(cache.Key{Name: s.Zone}, &cut{
			zone: s.Zone, parent: s.Parent, servers: s.Servers, security: s.Security, learned: local(s.Learned), expires: local(s.Expires),
		})
	}
	for _, s := range part.Hosts {
		r.store.hosts.Put(s.Key, &host{addrs: s.Addrs, expires: local(s.Expires)})
	}
	return answers
}
