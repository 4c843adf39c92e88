// Package policy is the stage that blocks, redirects and answers names by the
// operator's lists, feeds and records.
//
// The asked name is judged first, then each alias target in turn, and with the last of
// them the addresses. At each, the policies are tried in their order. That is the
// precedence of draft-vixie-dnsop-dns-rpz section 5.
package policy

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/policy/feed"
	"github.com/activedns/activedns/internal/policy/rules"
)

// Policy is one policy block of a Corefile.
type Policy struct {
	Name   string
	Groups []string // none means all
	Types  []uint16 // of the question; none means all
	// AskedOnly keeps it from the targets of aliases.
	AskedOnly bool
	// Rule is what a match does. If it has no action, a zone's entries have their own, and
	// a list's is NXDomain.
	Rule    rules.Rule
	Except  *rules.Set
	Sources []*Source // in the order in which they are tried
	Hits    *atomic.Uint64
}

// Source is some of a policy's entries.
type Source struct {
	Kind  Kind
	Label string
	// It has one of these. A feed comes when the server starts.
	Fixed *rules.Set
	Feed  atomic.Pointer[feed.Feed]
}

var nothing rules.Set

// set returns the version in force.
func (s *Source) set() *rules.Set {
	if f := s.Feed.Load(); f != nil {
		return f.Set()
	}
	return cmp.Or(s.Fixed, &nothing)
}

// Kind is the option that a source comes from.
type Kind uint8

// The kinds.
const (
	Records Kind = iota
	RPZ
	List // of names or addresses
)

func (p *Policy) holdsFor(group string, qtype uint16) bool {
	return (len(p.Groups) == 0 || slices.Contains(p.Groups, group)) && (len(p.Types) == 0 || slices.Contains(p.Types, qtype))
}

func (p *Policy) hasZone() bool {
	return slices.ContainsFunc(p.Sources, func(s *Source) bool { return s.Kind == RPZ })
}

// ruleFor returns what is done for an entry of a source.
func (p *Policy) ruleFor(source *Source, entry rules.Rule) rules.Rule {
	switch {
	case p.Rule.Action == rules.Log:
		return p.Rule
	case source.Kind == Records:
		return rules.Rule{Action: rules.Redirect, Records: entry.Records}
	case p.Rule.Action != rules.None:
		return p.Rule
	case source.Kind == List:
		return rules.Rule{Action: rules.NXDomain}
	}
	return entry
}

// Hit is a match, with the rule that its policy makes of it.
type Hit struct {
	Policy *Policy
	Source *Source
	rules.Match
	Name string // the asked name or the alias target at which it matched
}

// Rewrites reports whether there is a hit, and the client gets something other than the answer.
func (h *Hit) Rewrites() bool {
	return h != nil && h.Action != rules.Allow && h.Action != rules.Log && h.Action != rules.TCPOnly
}

// Stage applies the policies of one server block. Its fields do not change.
type Stage struct {
	Policies []*Policy
	Groups   []string // all that the block's clients are in
	Next     pipeline.Stage
	// Changes is raised after any source has had a new version.
	Changes pipeline.Generation
	// Delegation, if it is set, returns the NS records and the glue that a zone's parent gave.
	Delegation func(zone string) []dns.RR
	// Trial hears of the hits of log-only policies, but not of their repeats by the lane.
	Trial func(pipeline.Query, *Hit)
}

// Resolve implements pipeline.Stage.
func (s *Stage) Resolve(ctx context.Context, q pipeline.Query) (pipeline.Result, error) {
	if qtype := q.Msg.Question[0].Qtype; q.Msg.Opcode != dns.OpcodeQuery || qtype == dns.TypeAXFR || qtype == dns.TypeIXFR {
		return s.Next.Resolve(ctx, q)
	}
	return s.begin(ctx, q).resolve()
}

// Judge returns the hit that decides a query, or nil, and those of log-only policies. It
// counts nothing, and resolves the name only if it must.
func (s *Stage) Judge(ctx context.Context, q pipeline.Query) (hit *Hit, trials []*Hit) {
	q.Unsteered = true
	j := s.begin(ctx, q)
	j.decide()
	return j.hit, j.trials
}

// BlocksAll reports whether no group gets the owner's answer to a query.
func (s *Stage) BlocksAll(ctx context.Context, q pipeline.Query) bool {
	q.Client = netip.Addr{}
	for _, q.Group = range s.Groups {
		if hit, _ := s.Judge(ctx, q); !hit.Rewrites() {
			return false
		}
	}
	return true
}

// HasZones reports whether ClientNetwork may ever find one.
func (s *Stage) HasZones() bool { return slices.ContainsFunc(s.Policies, (*Policy).hasZone) }

// ClientNetwork returns the longest network by which any trigger tells a client from
// others, or the zero prefix. It takes no lock and allocates nothing.
func (s *Stage) ClientNetwork(client netip.Addr) (longest netip.Prefix) {
	for _, p := range s.Policies {
		for _, source := range p.Sources {
			if network := source.set().ClientNetwork(client); network.Bits() > longest.Bits() {
				longest = network
			}
		}
	}
	return longest
}

func (j *judgement) resolve() (pipeline.Result, error) {
	j.decide()
	switch {
	case j.result.Sent:
	case j.hit.Rewrites(), j.hit != nil && j.hit.Action == rules.TCPOnly && j.query.Transport == pipeline.UDP:
		j.rewrite()
	case !j.asked:
		j.ask()
	}
	if j.result.Why == pipeline.Steered && j.shuns(addrsOf(j.result.Reply)) {
		j.rest(j.result.Lease)
		j.query.Unsteered = true
		j.ask()
		j.judgeAnswer()
		if j.hit.Rewrites() {
			j.rewrite()
		}
	}
	j.count()
	if j.unleased {
		j.result.Lease = nil
	}
	j.result.Lease.Narrow(j.lease)
	return j.result, j.err
}

// count credits the hits, now and at each repeat. A reply is put down to the policy
// that changed it, or else to a trial that would have.
func (j *judgement) count() {
	hits := j.trials
	for _, trial := range j.trials {
		j.Trial(j.query, trial)
	}
	if j.hit.Rewrites() {
		hits = slices.Insert(hits, 0, j.hit)
	} else if j.hit != nil {
		hits = append(hits, j.hit)
	}
	for _, hit := range hits {
		counter := hit.Policy.Hits
		counter.Add(1)
		j.lease.Repeats = append(j.lease.Repeats, func(_ netip.Addr, _ time.Time, n uint32) bool {
			counter.Add(uint64(n))
			return true
		})
		if j.result.Policy == "" {
			j.result.Policy = hit.Policy.Name
		}
	}
}
