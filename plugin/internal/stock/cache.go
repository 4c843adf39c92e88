package stock

import (
	"context"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/plugin/internal/chain"
)

// Cache is the directive of that name as a stage.
type Cache struct {
	chain.Plugin
	walks   []reflect.Value // the Walk methods of its two tables
	flushes atomic.Uint64
}

// Resolve implements pipeline.Stage.
func (c *Cache) Resolve(ctx context.Context, q pipeline.Query) (pipeline.Result, error) {
	unflushed := pipeline.While(&c.flushes)
	result, err := c.Plugin.Resolve(ctx, q)
	result.Lease.Narrow(pipeline.Lease{Terms: []pipeline.Term{unflushed}})
	return result, err
}

func newCache(p chain.Plugin, now func() time.Time) (_ *Cache, note string) {
	c := &Cache{Plugin: p}
	c.Why = pipeline.Cached
	for _, table := range []string{"pcache", "ncache"} {
		c.walks = append(c.walks, field(p.Handler, table).MethodByName("Walk"))
	}
	if field(p.Handler, "keepttl").Bool() || field(p.Handler, "staleTTL").Int() > 0 {
		return c, "for answers that are not steered, the TTLs that cache gives do not show when they end"
	}
	zones := strings.Join(field(p.Handler, "Zones").Interface().([]string), ",")
	requests := theirCounter("cache", "requests_total", "The count of cache requests.", "server", "zones", "view")
	hits := theirCounter("cache", "hits_total", "The count of cache hits.", "server", "type", "zones", "view")
	c.Grant = func(ctx context.Context, _ pipeline.Query, reply *dns.Msg) *pipeline.Lease {
		lease := leaseByTTL(reply, now())
		if lease != nil {
			server, view := Place(ctx)
			kind := "success"
			if slices.ContainsFunc(reply.Ns, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeSOA }) {
				kind = "denial"
			}
			lease.Repeats = append(lease.Repeats, raise(requests, server, zones, view), raise(hits, server, kind, zones, view))
		}
		return lease
	}
	return c, ""
}

// leaseByTTL leases a hit, all of whose records have the TTL that is left, rounded up.
// The lease runs for half of that, so the cache sees more of a name's queries as its
// end comes near, and can prefetch.
func leaseByTTL(reply *dns.Msg, now time.Time) *pipeline.Lease {
	records := slices.Concat(reply.Answer, reply.Ns)
	if len(records) == 0 || records[0].Header().Ttl < 2 {
		return nil
	}
	ttl := records[0].Header().Ttl
	left := time.Duration(ttl-1) * time.Second // at the least
	const all = math.MaxInt
	return &pipeline.Lease{
		Until: now.Add(left / 2),
		TTLs:  []pipeline.Countdown{{Answers: all, Authorities: all, Additionals: all, Expires: now.Add(left), Most: ttl}},
	}
}

// Flush drops the replies to the names that match, and those that lead through one.
// It returns their number. The plugin itself has no such method.
func (c *Cache) Flush(match func(name string) bool) (dropped int) {
	owned := func(rr dns.RR) bool {
		alias, ok := rr.(*dns.CNAME)
		return match(strings.ToLower(rr.Header().Name)) || ok && match(strings.ToLower(alias.Target))
	}
	visit := func(args []reflect.Value) []reflect.Value {
		items, key := args[0], args[1]
		if item := reflect.Indirect(items.MapIndex(key)); item.IsValid() {
			name, answer := item.FieldByName("Name").String(), item.FieldByName("Answer").Interface().([]dns.RR)
			if match(strings.ToLower(name)) || slices.ContainsFunc(answer, owned) {
				items.SetMapIndex(key, reflect.Value{})
				dropped++
			}
		}
		return []reflect.Value{reflect.ValueOf(true)}
	}
	for _, walk := range c.walks {
		walk.Call([]reflect.Value{reflect.MakeFunc(walk.Type().In(0), visit)})
	}
	c.flushes.Add(1)
	return dropped
}
