package policy

import (
	"cmp"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/policy/rules"
)

// Report is how the policies of one name stand, in all server blocks.
type Report struct {
	Name    string         `json:"name"`
	Groups  []string       `json:"groups"` // none means all
	Action  string         `json:"action"`
	Hits    uint64         `json:"hits"`
	Figures                // over its sources: the sums, the greatest age and the first error
	Sources []SourceReport `json:"sources"`
}

// SourceReport is the part for one list or zone, or for one option of the Corefile.
type SourceReport struct {
	Source string `json:"source"`
	Figures
	Updated  time.Time `json:"updated,omitzero"`
	Examples []string  `json:"unused_examples,omitempty"`
}

// Figures is what both have.
type Figures struct {
	Entries int    `json:"entries"`
	Unused  int    `json:"unused_lines"`
	Age     int64  `json:"age_seconds"` // zero for what stands in the Corefile, or has never come
	Error   string `json:"last_error"`  // empty once an update has succeeded
}

// Reports goes by the order in which the policies are first written.
func Reports(stages []*Stage, now time.Time) []Report {
	reports := []Report{}
	for _, stage := range stages {
		for _, p := range stage.Policies {
			i := slices.IndexFunc(reports, func(r Report) bool { return r.Name == p.Name })
			if i < 0 {
				i, reports = len(reports), append(reports, Report{Name: p.Name, Groups: append([]string{}, p.Groups...), Action: p.action(), Hits: p.Hits.Load()})
			}
			for _, source := range p.Sources {
				reports[i].add(source.report(now))
			}
		}
	}
	return reports
}

func (p *Policy) action() string {
	switch {
	case !slices.ContainsFunc(p.Sources, func(s *Source) bool { return s.Kind != Records }) && p.Rule.Action != rules.Log:
		return "local data"
	case p.Rule.Action == rules.None && p.hasZone():
		return "as its zone says"
	}
	return cmp.Or(p.Rule.Action, rules.NXDomain).String()
}

func (r *Report) add(source SourceReport) {
	if !slices.ContainsFunc(r.Sources, func(other SourceReport) bool { return other.Source == source.Source && other.Entries == source.Entries }) {
		r.Sources = append(r.Sources, source)
		r.Figures = Figures{r.Entries + source.Entries, r.Unused + source.Unused, max(r.Age, source.Age), cmp.Or(r.Error, source.Error)}
	}
}

func (s *Source) report(now time.Time) SourceReport {
	set := s.set()
	r := SourceReport{Source: s.Label, Figures: Figures{Entries: set.Size, Unused: set.Unused.Count}, Examples: set.Unused.Examples}
	if f := s.Feed.Load(); f != nil {
		state := f.State()
		if !state.Updated.IsZero() {
			r.Updated, r.Age = state.Updated, max(int64(now.Sub(state.Updated)/time.Second), 0)
		}
		if state.Err != nil {
			r.Error = plaintext.Printable(state.Err.Error())
		}
	}
	return r
}

// Finding is a hit, as it is explained.
type Finding struct {
	Policy  string `json:"policy"`
	Action  string `json:"action"`
	Source  string `json:"source"`
	Trigger string `json:"trigger"`
	Entry   string `json:"entry"`
	Name    string `json:"name"` // the asked name, or the alias target, at which it matched
	// Changes says that the client gets something other than the answer.
	Changes bool `json:"changes_answer"`
}

// Finding tells of the hit.
func (h *Hit) Finding() Finding {
	action := h.Action.String()
	if h.Source.Kind == Records && h.Action != rules.Log {
		action = "local data"
	}
	return Finding{h.Policy.Name, action, h.Source.Label, h.Trigger.String(), cmp.Or(h.Entry, "."), h.Name, h.Rewrites()}
}
