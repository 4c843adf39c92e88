package admin

import (
	"net/netip"
	"slices"

	"github.com/activedns/activedns/internal/policy"
)

// Treatment is what is done with a query before steering sees it. With no client, only
// the policies for all groups count.
type Treatment struct {
	Client  netip.Addr `json:"client,omitzero"`
	Refused bool       `json:"refused,omitempty"`
	Group   string     `json:"group,omitempty"`
	Site    string     `json:"site,omitempty"`
	// Policy is the one that changes the answer, or else the first that matches.
	Policy  string           `json:"policy,omitempty"`
	Matches []policy.Finding `json:"matches,omitempty"`
}

// Add notes a match, once.
func (t *Treatment) Add(match policy.Finding) {
	if t.Policy == "" || match.Changes && !t.Changed() {
		t.Policy = match.Policy
	}
	if !slices.Contains(t.Matches, match) {
		t.Matches = append(t.Matches, match)
	}
}

// Changed reports whether a policy answers in the owner's place.
func (t *Treatment) Changed() bool {
	return slices.ContainsFunc(t.Matches, func(match policy.Finding) bool { return match.Changes })
}
