package admin

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

// TraceRequest is the body of POST /api/trace.
type TraceRequest struct {
	Name   string `json:"name"`
	Type   string `json:"type"`
	Client string `json:"client,omitempty"`
}

// Trace is its reply. All but the steps is what a client gets.
type Trace struct {
	Steps  []Step          `json:"steps"`
	Rcode  string          `json:"rcode"` // empty if the query is dropped
	Secure bool            `json:"secure"`
	Answer []string        `json:"answer"`
	Result pipeline.Reason `json:"result"`
	Reason string          `json:"reason,omitempty"` // of a failure
	Policy string          `json:"policy,omitempty"`
}

// Step is one line of a trace.
type Step struct {
	Elapsed Millis `json:"elapsed_ms"`
	Depth   int    `json:"depth"`
	Text    string `json:"text"`
}

// Asker is a client or, with none, any client of a site. Both may be missing.
type Asker struct {
	Client netip.Addr
	Site   string
}

// Passage is what became of a query in its pipeline.
type Passage struct {
	pipeline.Result
	Cause string
	Steps []pipeline.Step // of the recursor, if it got that far
}

func (a api) trace(r *http.Request) (Trace, error) {
	request, err := receive[TraceRequest](r)
	if err != nil {
		return Trace{}, err
	}
	name, err := ParseName(request.Name)
	if err != nil {
		return Trace{}, err
	}
	qtype, known := dns.StringToType[strings.ToUpper(cmp.Or(request.Type, "A"))]
	if !known || qtype == dns.TypeAXFR || qtype == dns.TypeIXFR {
		return Trace{}, fmt.Errorf("%q is not a record type such as A, AAAA or MX", request.Type)
	}
	client, err := parseClient(request.Client)
	if err != nil {
		return Trace{}, err
	}
	return a.follow(r.Context(), name, qtype, client)
}

func (a api) follow(ctx context.Context, name string, qtype uint16, client netip.Addr) (Trace, error) {
	began, asker := time.Now(), Asker{Client: client}
	if a.chosen {
		asker.Site = a.site.Name()
	}
	p, err := a.Trace(ctx, name, qtype, asker)
	if err != nil {
		return Trace{}, err
	}
	trace := Trace{Answer: []string{}, Result: p.Why, Reason: p.Cause, Policy: p.Policy}
	for _, step := range p.Steps {
		trace.Steps = append(trace.Steps, Step{millis(step.Elapsed), step.Depth, step.Text})
	}
	trace.Steps = append(trace.Steps, Step{Elapsed: millis(time.Since(began)), Text: p.outcome()})
	if p.Reply != nil {
		trace.Rcode, trace.Secure = dns.RcodeToString[p.Reply.Rcode], p.Reply.AuthenticatedData
		for _, rr := range p.Reply.Answer {
			if rr.Header().Rrtype != dns.TypeRRSIG || p.Why != pipeline.Steered {
				trace.Answer = append(trace.Answer, rr.String())
			}
		}
	}
	return trace, nil
}

func (p Passage) outcome() string {
	switch {
	case p.Why == pipeline.Steered:
		return "a client is steered: it gets nearer addresses in place of the owner's"
	case p.Why == pipeline.Blocked:
		return "a client's query is blocked by the policy " + p.Policy
	case p.Why == pipeline.Local && p.Policy != "":
		return "a client is answered by the policy " + p.Policy
	case p.Why == pipeline.Local:
		return "a client is answered from local data"
	case p.Why == pipeline.Refused, p.Why == pipeline.Failed:
		return strings.TrimSuffix(fmt.Sprintf("a client's query has %s: %s", strings.Replace(string(p.Why), "refused", "been refused", 1), p.Cause), ": ")
	case p.Why == pipeline.Cached:
		return "a client is answered from the cache"
	case len(p.Steps) == 0:
		return "a client is answered by a forwarder"
	}
	return "a client gets what was resolved"
}

// parseClient gives the zero address for no text.
func parseClient(text string) (netip.Addr, error) {
	client, err := netip.ParseAddr(strings.Trim(text, " []"))
	if text != "" && err != nil {
		return client, fmt.Errorf("the client %.80q is not an IP address", text)
	}
	return client.Unmap().WithZone(""), nil
}
