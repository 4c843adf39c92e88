package admin

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
)

// Found is the result of a search.
type Found struct {
	Total int       `json:"total"`
	Names []Summary `json:"names"` // the most asked first
}

// Summary tells of a name by its A record, or by its AAAA if only that is steered.
type Summary struct {
	Name      string       `json:"name"`
	Type      string       `json:"type"`
	Queries   uint64       `json:"queries"` // since it came into use
	Steered   bool         `json:"steered"`
	Paused    bool         `json:"paused"`
	Reason    string       `json:"reason"`
	Answer    []netip.Addr `json:"answer"`
	OwnerRTT  Millis       `json:"owner_rtt_ms,omitempty"`
	ServedRTT Millis       `json:"served_rtt_ms,omitempty"`
}

// Search finds the names that contain some text. A limit of zero is none.
func (s *Site) Search(text string, limit int) Found {
	queries := map[string]uint64{}
	for _, key := range s.Table.Keys() {
		if strings.Contains(key.Name, text) {
			queries[key.Name] = 0
		}
	}
	for _, u := range s.Steering.InUse() {
		if _, found := queries[u.Key.Name]; found {
			queries[u.Key.Name] += u.Queries
		}
	}
	ranked := make([]Summary, 0, len(queries))
	for name, n := range queries {
		ranked = append(ranked, Summary{Name: name, Queries: n})
	}
	slices.SortFunc(ranked, func(a, b Summary) int { return cmp.Or(cmp.Compare(b.Queries, a.Queries), cmp.Compare(a.Name, b.Name)) })
	found := Found{Total: len(ranked), Names: ranked[:min(len(ranked), cmp.Or(limit, len(ranked)))]}
	for i := range found.Names {
		s.summarize(&found.Names[i])
	}
	return found
}

func (s *Site) summarize(summary *Summary) {
	summary.Paused = s.Orders.Rules().Pauses(summary.Name)
	for _, key := range table.KeysOf(summary.Name) {
		record := s.Table.Get(key)
		if record == nil {
			continue
		}
		owner := s.Steering.LatestOwner(record)
		if d := selector.Select(record, owner, s.Steering.Conditions(key.Family)); summary.Type == "" || d.Steered() && !summary.Steered {
			summary.Type, summary.Steered, summary.Reason = dns.TypeToString[key.Family.Type()], d.Steered(), string(d.Reason)
			summary.Answer, summary.OwnerRTT, summary.ServedRTT = d.Addrs, millis(d.OwnerRTT), millis(d.RTT)
			if !d.Steered() {
				summary.Answer = append([]netip.Addr{}, owner.Addrs...)
			}
		}
	}
}
