package admin

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/orders"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

// Explanation is all that is known of one name.
type Explanation struct {
	Name string `json:"name"`
	Treatment
	// Reason says why there are no records, if there are none.
	Reason  string              `json:"reason,omitempty"`
	Shadow  bool                `json:"shadow"`
	Orders  []orders.Order      `json:"orders"` // those in force for it, or for all names
	Records []RecordExplanation `json:"records"`
	// Sites is what each of several is told. The records above are those of the client's
	// site, or of the one that was asked for, or the first.
	Sites []SiteAnswer `json:"sites,omitempty"`
}

// SiteAnswer is a record of one site, without its candidates.
type SiteAnswer struct {
	Site   string `json:"site"`
	Shadow bool   `json:"shadow"`
	RecordExplanation
}

func (a api) explain(r *http.Request) (Explanation, error) {
	name, err := ParseName(r.PathValue("name"))
	if err != nil {
		return Explanation{}, err
	}
	client, err := parseClient(r.URL.Query().Get("client"))
	if err != nil {
		return Explanation{}, err
	}
	return a.explainFor(r.Context(), name, client), nil
}

func (a api) explainFor(ctx context.Context, name string, client netip.Addr) Explanation {
	t := a.Treatment(ctx, name, client)
	site := cmp.Or(a.named(t.Site), a.site)
	e := site.Explain(ctx, name)
	switch {
	case t.Group != "" && t.Site == "":
		e.Records, e.Reason = []RecordExplanation{}, cmp.Or(e.Reason, "no activedns directive is for the group "+t.Group)
	case t.Site == "":
		t.Site = a.label(site)
	}
	e.Treatment = t
	if e.Changed() && len(e.Records) == 0 {
		e.Reason = "the policy " + e.Policy + " answers it"
	}
	if a.several() {
		for _, other := range a.Sites() {
			e.Sites = append(e.Sites, other.answers(name)...)
		}
	}
	return e
}

func (s *Site) answers(name string) (answers []SiteAnswer) {
	for _, key := range table.KeysOf(name) {
		if record := s.Table.Get(key); record != nil {
			answer := SiteAnswer{s.Name(), s.Config.Shadow, s.explain(record)}
			answer.Candidates = []Candidate{}
			answers = append(answers, answer)
		}
	}
	if answers == nil {
		return []SiteAnswer{{s.Name(), s.Config.Shadow, RecordExplanation{Type: "A", Reason: "it is not in this site's table", Answer: []netip.Addr{}}}}
	}
	return answers
}

// RecordExplanation is the part for one address family.
type RecordExplanation struct {
	Type      string       `json:"type"`
	Steered   bool         `json:"steered"`
	Reason    string       `json:"reason"`
	Answer    []netip.Addr `json:"answer"`
	Owner     []netip.Addr `json:"owner"`
	Target    string       `json:"target"`
	OwnerRTT  Millis       `json:"owner_rtt_ms,omitempty"`
	ServedRTT Millis       `json:"served_rtt_ms,omitempty"`
	Verify    string       `json:"verify"`
	Checked   time.Time    `json:"checked"`
	// Basis is what shows that a reply is the site's, and ECH whether its key must be accepted too.
	Basis      string      `json:"basis,omitempty"`
	ECH        bool        `json:"ech,omitempty"`
	Candidates []Candidate `json:"candidates"`
}

// Candidate is one address of a name.
type Candidate struct {
	Addr    netip.Addr `json:"address"`
	Sources []string   `json:"sources"`
	Target  string     `json:"target"`
	Seen    time.Time  `json:"seen"`
	Method  string     `json:"method"`
	RTT     Millis     `json:"rtt_ms,omitempty"`
	Loss    uint8      `json:"loss_percent"`
	Proof   string     `json:"proof"`
	ProofAt time.Time  `json:"proof_at,omitzero"`
	Served  bool       `json:"served"`
	// Preferred is how much nearer the operator has it count.
	Preferred Millis `json:"preferred_ms,omitempty"`
	Reason    string `json:"reason"`
}

// Explain tells how a name is answered now, and why.
func (s *Site) Explain(ctx context.Context, name string) Explanation {
	explanation := Explanation{Name: name, Shadow: s.Config.Shadow, Records: []RecordExplanation{}}
	explanation.Orders = slices.DeleteFunc(s.Orders.InForce(), func(o orders.Order) bool { return !o.Covers(name) })
	for _, key := range table.KeysOf(name) {
		if record := s.Table.Get(key); record != nil {
			explanation.Records = append(explanation.Records, s.explain(record))
		}
	}
	if len(explanation.Records) == 0 {
		explanation.Reason = s.whyAbsent(ctx, name)
	}
	return explanation
}

func (s *Site) whyAbsent(ctx context.Context, name string) string {
	switch refusal := s.Scheduler.Refusal(name); {
	case refusal != nil:
		return refusal.Error()
	case !s.Fleet.Leads():
		return "the server that measures has not taken it, or found no address"
	case !s.Scheduler.Takes(name):
		return "it is in no seed list, and not popular enough: that takes 20 queries from three clients, or three from loopback"
	case s.Scheduler.Busy(table.Key{Name: name}):
		return "it is waiting to be measured"
	}
	switch reply, err := s.Steering.Lookup(ctx, name, dns.TypeA); {
	case errors.Is(err, worker.ErrLocal):
		return err.Error()
	case err != nil || reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
		return "it cannot be resolved"
	}
	return "its owner gave no address when it was last measured"
}

func (s *Site) explain(record *table.Record) RecordExplanation {
	owner, conditions := s.Steering.LatestOwner(record), s.Steering.Conditions(record.Family)
	if len(owner.Addrs) > 0 && s.Fleet.Follows() {
		record.Follow(owner, s.Now())
	}
	d := selector.Select(record, owner, conditions)
	explanation := RecordExplanation{
		Type: dns.TypeToString[record.Family.Type()], Steered: d.Steered(), Reason: string(d.Reason),
		Answer: d.Addrs, Owner: append([]netip.Addr{}, owner.Addrs...), Target: owner.Target,
		OwnerRTT: millis(d.OwnerRTT), ServedRTT: millis(d.RTT), Verify: record.Verify.String(), Checked: record.Checked,
	}
	if record.Status == table.Ready && record.Verify == table.VerifyTLS {
		explanation.Basis, explanation.ECH = record.Reference.Basis.String(), record.Reference.ECH != ""
	}
	if !d.Steered() {
		explanation.Answer = explanation.Owner
	}
	for i := range record.Candidates {
		c := &record.Candidates[i]
		candidate := Candidate{
			Addr: c.Addr, Sources: c.Sources, Target: c.Target, Seen: c.Seen,
			Method: c.Score.Method.String(), Loss: c.Score.Loss, Proof: c.Proof.State.String(), ProofAt: c.Proof.At,
			Served: slices.Contains(d.Addrs, c.Addr), Reason: string(selector.Explain(record, owner, conditions, c)),
			Preferred: millis(conditions.Policy.Preferred(c.Addr)),
		}
		if !d.Steered() && owner.Has(c.Addr) {
			candidate.Served, candidate.Reason = true, "it is in the owner's answer, which clients get"
		}
		if c.Score.Reached() {
			candidate.RTT = millis(c.Score.RTT)
		}
		explanation.Candidates = append(explanation.Candidates, candidate)
	}
	return explanation
}
