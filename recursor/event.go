package recursor

import "github.com/activedns/activedns/recursor/internal/upstream"

// Event is something worth counting. Its value is its index in Events.
type Event uint8

const (
	cacheHit Event = iota
	cacheMiss
	cacheJoined
	cacheStale
	cacheFailure
	cacheSynthesised
	cachePrefetch
	cacheLocal

	// In the order of upstream.Outcome.
	upstreamReplied
	upstreamTruncated
	upstreamNoEDNS
	upstreamTimedOut
	upstreamFailed

	// In the order of dnssec.Status.
	validatedBogus
	validatedInsecure
	validatedSecure

	limitQueries
	limitLookups
	limitAliases
	limitValidation
	limitTime
	limitZone
	limitTotal

	// In the order of zonecopy.Update.
	zoneLoaded
	zoneFull
	zoneDifference
	zoneFailed
)

var eventNames = [...][2]string{
	cacheHit:          {"cache", "hit"},
	cacheMiss:         {"cache", "miss"},
	cacheJoined:       {"cache", "joined"},
	cacheStale:        {"cache", "stale"},
	cacheFailure:      {"cache", "failure"},
	cacheSynthesised:  {"cache", "synthesised"},
	cachePrefetch:     {"cache", "prefetch"},
	cacheLocal:        {"cache", "local"},
	upstreamReplied:   {"upstream", "replied"},
	upstreamTruncated: {"upstream", "truncated"},
	upstreamNoEDNS:    {"upstream", "no_edns"},
	upstreamTimedOut:  {"upstream", "timeout"},
	upstreamFailed:    {"upstream", "error"},
	validatedBogus:    {"validation", "bogus"},
	validatedInsecure: {"validation", "insecure"},
	validatedSecure:   {"validation", "secure"},
	limitQueries:      {"limit", "queries"},
	limitLookups:      {"limit", "server_lookups"},
	limitAliases:      {"limit", "aliases"},
	limitValidation:   {"limit", "validation"},
	limitTime:         {"limit", "time"},
	limitZone:         {"limit", "zone"},
	limitTotal:        {"limit", "total"},
	zoneLoaded:        {"zone", "file"},
	zoneFull:          {"zone", "axfr"},
	zoneDifference:    {"zone", "ixfr"},
	zoneFailed:        {"zone", "failed"},
}

// Events returns every event.
func Events() []Event {
	all := make([]Event, len(eventNames))
	for i := range all {
		all[i] = Event(i)
	}
	return all
}

// Group is "cache", "upstream", "validation", "limit" or "zone".
func (e Event) Group() string { return eventNames[e][0] }

// Name tells the event from the others of its group.
func (e Event) Name() string { return eventNames[e][1] }

func (r *Recursor) observeUpstream(outcome upstream.Outcome) {
	r.cfg.Observe(upstreamReplied + Event(outcome))
}
