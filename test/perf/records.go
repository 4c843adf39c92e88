//go:build linux

package main

import (
	"context"
	"errors"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/bolt"
)

// Each name of a table has this many addresses in each family. The first
// edgesPerName of them are proven.
var addrsPerName = [...]int{table.IPv4: 20, table.IPv6: 9}

// The watch measures the addresses in use, and would soon correct any score but
// loopback's. So the near ones are steered to by the option prefer.
const loopbackRTT = 100 * time.Microsecond

func (b *bench) nearFile() string { return filepath.Join(b.dir, "near") }

func (w world) writeNear(path string) error {
	return writeLines(path, w.edges/2, func(i int) string { return w.near(i / 2)[i%2].String() + "\n" })
}

var sources = func() (all [resolvers]string) {
	for n := range all {
		all[n] = resolverTier.addr(n).String()
	}
	return all
}()

// stock describes a table, as a cycle that has just ended would leave it.
type stock struct {
	world
	names      int
	unprovenV6 bool // keeps IPv6, which has no route here, out of a sweep
	scarceV6   bool // only the names that have IPv6 addresses have a record of them
}

func (s stock) record(i int, family table.Family, now time.Time) *table.Record {
	inFamily := func(addr netip.Addr) netip.Addr {
		if family == table.IPv6 {
			return inIPv6(addr)
		}
		return addr
	}
	near, far, end := s.near(i), s.far(i), target(i)
	owner := table.Answer{
		Addrs: []netip.Addr{inFamily(far[0]), inFamily(far[1])}, Target: end,
		TTL: ttl * time.Second, ChainTTL: ttl * time.Second, SetTTL: ttl * time.Second,
	}
	if s.edgeTTL > 0 && end != siteName(i) {
		owner.TTL, owner.SetTTL = time.Duration(s.edgeTTL)*time.Second, time.Duration(s.edgeTTL)*time.Second
	}
	r := &table.Record{
		Key: table.Key{Name: siteName(i), Family: family}, Status: table.Ready, Lead: inFamily(near[0]),
		Reference: table.Reference{Addr: owner.Addrs[0], Status: 200, Server: "nginx", Timing: table.Timing{Total: 3 * time.Millisecond, Turn: time.Millisecond}},
		Checked:   now, Measured: now, Asked: now,
	}
	r.Observe(owner, now)
	r.Candidates = make([]table.Candidate, addrsPerName[family])
	for k := range r.Candidates {
		c := &r.Candidates[k]
		*c = table.Candidate{Target: end, Seen: now, Score: table.Score{Method: table.ICMP}}
		switch {
		case k < len(near):
			c.Addr, c.Sources, c.Score.RTT = near[k], sources[1:4], loopbackRTT
		case k < edgesPerName:
			c.Addr, c.Sources, c.Score.RTT = far[k-len(near)], []string{table.OwnerSource, sources[0]}, loopbackRTT
		default:
			first := 4 + k%(resolvers-5)
			c.Addr, c.Sources, c.Score.RTT = s.other(i, k), sources[first:first+1+k%2], time.Duration(80+5*k)*time.Millisecond
		}
		c.Addr, c.Score.RTT = inFamily(c.Addr), c.Score.RTT+time.Duration(k+i%97)*time.Microsecond
		if k < edgesPerName && (family == table.IPv4 || !s.unprovenV6) {
			c.Proof = table.Proof{State: table.Proven, At: now, Until: now.Add(48 * time.Hour)}
		}
	}
	return r
}

func storeIn(dir string) table.Store { return bolt.New(filepath.Join(dir, "table.db")) }

// write makes the table in a state directory.
func (s stock) write(dir string) error {
	const batchSize = 4000
	ctx, store, now := context.Background(), storeIn(dir), time.Now()
	_, err := store.Load(ctx)
	var batch table.Batch
	// In the order of their keys, records are only ever added to the newest pages.
	for host := range hosts {
		for i := host; i < s.names && err == nil; i += len(hosts) {
			batch.Entries = append(batch.Entries, s.record(i, table.IPv4, now).Pack())
			if !s.scarceV6 || has(i, dns.TypeAAAA) {
				batch.Entries = append(batch.Entries, s.record(i, table.IPv6, now).Pack())
			}
			if len(batch.Entries) >= batchSize || i+len(hosts) >= s.names {
				err, batch.Entries = store.Save(ctx, batch), batch.Entries[:0]
			}
		}
	}
	return errors.Join(err, store.Close())
}
