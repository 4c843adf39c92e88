package admin

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/recent"
)

// around is how far from the time that a user gives something may have happened.
const around = 15 * time.Minute

// TicketRequest is the body of POST /api/ticket. Only the name is needed.
type TicketRequest struct {
	Name   string `json:"name"` // or a URL
	Client string `json:"client,omitempty"`
	At     string `json:"at,omitempty"`
}

// Ticket is its reply: what a name has done for a client, in plain words.
type Ticket struct {
	Name     string    `json:"name"`
	At       time.Time `json:"at,omitzero"`
	Findings []Finding `json:"findings"`
	Advice   []Advice  `json:"advice"`
	Trace    Trace     `json:"trace"` // of a query made now
}

// Finding is one part of the story. It has the times that it tells of apart, for the reader's zone.
type Finding struct {
	Topic   string    `json:"topic"`
	Text    string    `json:"text"`
	Trouble bool      `json:"trouble"`
	From    time.Time `json:"from,omitzero"`
	Until   time.Time `json:"until,omitzero"`
}

// Advice is something to do, perhaps by a command for a name.
type Advice struct {
	Text    string `json:"text"`
	Command string `json:"command,omitempty"`
	Name    string `json:"name,omitempty"`
}

// story is a ticket being written.
type story struct {
	api
	Ticket
	known Explanation
}

func (a api) ticket(r *http.Request) (Ticket, error) {
	request, err := receive[TicketRequest](r)
	if err != nil {
		return Ticket{}, err
	}
	name, badName := hostName(request.Name)
	client, badClient := parseClient(request.Client)
	at, badTime := ParseTime(request.At, a.site.Now())
	if err := cmp.Or(badName, badClient, badTime); err != nil {
		return Ticket{}, err
	}
	s := story{api: a, Ticket: Ticket{Name: name, At: at, Advice: []Advice{}}, known: a.explainFor(r.Context(), name, client)}
	if own := a.named(s.known.Site); own != nil && client.IsValid() {
		s.site, s.sites = own, []*Site{own}
	}
	s.tellClient(client)
	if s.known.Refused {
		return s.Ticket, nil
	}
	s.Trace, err = a.follow(r.Context(), name, dns.TypeA, client)
	s.tellPolicy()
	s.tellResolution()
	s.tellFailures()
	s.tellSteering(r.Context())
	if len(s.Advice) == 0 {
		s.advise("Nothing points at DNS. Check that the client uses this resolver, and then the site itself.", "", "")
	}
	return s.Ticket, err
}

func (s *story) find(topic string, trouble bool, format string, args ...any) *Finding {
	s.Findings = append(s.Findings, Finding{Topic: topic, Trouble: trouble, Text: fmt.Sprintf(format, args...)})
	return &s.Findings[len(s.Findings)-1]
}

func (s *story) advise(text, command, name string) {
	if advice := (Advice{text, command, name}); !slices.Contains(s.Advice, advice) {
		s.Advice = append(s.Advice, advice)
	}
}

func (s *story) tellClient(client netip.Addr) {
	switch {
	case !client.IsValid():
		s.find("Client", false, "No client is given. Another group may have other policies.")
	case s.known.Refused:
		s.find("Client", true, "%s is not among the clients, so all of its queries are refused.", client)
		s.advise("If it is one of yours, add its network to a clients line of the Corefile, and reload.", "", "")
	case s.several() && s.known.Site != "":
		s.find("Client", false, "%s is in the group %s, at the site %s.", client, s.known.Group, s.known.Site)
	default:
		s.find("Client", false, "%s is in the group %s.", client, s.known.Group)
	}
}

func (s *story) tellPolicy() {
	if len(s.known.Matches) == 0 && s.Trace.Policy == "" {
		s.find("Policy", false, "No policy matches it now.")
	}
	for _, m := range s.known.Matches {
		s.find("Policy", m.Changes, "The policy %s (%s) matches %s by its %s %s, from: %s.", m.Policy, m.Action, m.Name, m.Trigger, m.Entry, m.Source)
	}
	if t := s.Trace; t.Result == pipeline.Blocked {
		s.advise(fmt.Sprintf(`If it should not be blocked, write "except %s" in the policy %s, and reload.`, s.Name, t.Policy), "", "")
	}
}

func (s *story) tellResolution() {
	t := s.Trace
	if len(t.Steps) == 0 {
		return
	}
	outcome := t.Steps[len(t.Steps)-1].Text
	switch {
	case t.Result == pipeline.Failed:
		s.find("Now", true, "It fails: %s.", cmp.Or(t.Reason, t.Rcode))
		s.adviseOn(t.Reason)
	case t.Result == pipeline.Blocked || t.Result == pipeline.Refused:
		s.find("Now", true, "It is not resolved: %s.", outcome)
	case t.Rcode == "NXDOMAIN":
		s.find("Now", true, "The name does not exist: %s.", outcome)
		s.advise("Check its spelling. If it has only just been made, flush it.", "flush", s.Name)
	default:
		var data []string
		for _, record := range t.Answer {
			if fields := strings.Split(record, "\t"); fields[3] == "A" {
				data = append(data, fields[4])
			}
		}
		s.find("Now", false, "It resolves to %s (%s).", cmp.Or(strings.Join(data, ", "), "no IPv4 address"), outcome)
	}
}

// adviseOn goes by the words in which the recursor gives a cause.
func (s *story) adviseOn(cause string) {
	says := func(words ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(strings.ToLower(cause), word) })
	}
	switch zone := dnsname.Registered(s.Name); {
	case says("of the root", "forwarder"):
		s.advise("This server could not reach the internet, or its forwarders. Look at its uplink and firewall.", "", "")
	case says("too many"):
		s.advise("This server was overloaded. Look at its problems, and for a client that floods it.", "", "")
	case !says("no answer from", "too long") && says("sign", "key", "bogus", " ds", "nsec", "denial", "validat"):
		s.advise("The domain's DNSSEC does not validate. If you are sure that this is its owner's mistake and no attack, stop validating it for an hour, and tell the owner.",
			"insecure", zone)
	default:
		s.advise("The domain's own servers are at fault, or the way to them. Tell its owner, and flush it once they are back.", "flush", s.Name)
	}
}

// near reports whether a span comes close to the ticket's time. With none, the last day does.
func (s *story) near(from, until time.Time) bool {
	if s.At.IsZero() {
		return s.site.Now().Sub(until) < 24*time.Hour
	}
	return !until.Before(s.At.Add(-around)) && !from.After(s.At.Add(around))
}

func (s *story) tellFailures() {
	name, before := s.Name, len(s.Findings)
	for _, f := range s.failed(func(other string) bool { return other == name || other == "*."+dnsname.Registered(name) }) {
		for _, o := range slices.DeleteFunc(f.Outages, func(o recent.Outage) bool { return !s.near(o.From, o.Until) }) {
			finding := s.find("Failures", true, "%s for %s failed: %s.", plaintext.Plural(o.Count, "query", "queries"), f.Name, cmp.Or(o.Cause, "no cause was given"))
			finding.From, finding.Until = o.From, o.Until
			if s.Trace.Result != pipeline.Failed {
				s.advise("It resolves again, so the user can try once more.", "", "")
			}
		}
	}
	switch {
	case len(s.Findings) > before:
	case s.At.IsZero():
		s.find("Failures", false, "This server has none on record for the last day.")
	case s.At.Before(s.site.Started):
		s.find("Failures", false, "This server has been started since then, so only its query log can tell.")
	default:
		s.find("Failures", false, "This server has none on record within a quarter of an hour of that time.")
	}
}

func (s *story) tellSteering(ctx context.Context) {
	name, steered := s.Name, s.Trace.Result == pipeline.Steered
	if len(s.known.Records) == 0 {
		s.find("Steering", false, "It is not steered: %s.", s.known.Reason)
	}
	for _, r := range s.known.Records {
		switch {
		case r.Steered && s.known.Shadow:
			s.find("Steering", false, "Its %s record would be steered, but shadow mode changes no answer.", r.Type)
		case r.Steered:
			s.find("Steering", false, "Its %s record is steered to %s (%v), in place of the owner's %s (%v).", r.Type, listed(r.Answer), r.ServedRTT, listed(r.Owner), r.OwnerRTT)
		default:
			s.find("Steering", false, "Its %s record has the owner's answer: %s.", r.Type, r.Reason)
		}
	}
	if !s.At.IsZero() {
		for _, c := range s.site.History.Of(ctx, name, s.At).Changes {
			steered = steered || c.Steered
			s.find("Steering", false, "At that time its %s record had %s: %s.", c.Type, listed(c.Addrs), c.Reason).From = c.Time
		}
	}
	evictions := slices.DeleteFunc(s.matching(filter{name: name, exact: true}), func(e evicted) bool { return !s.near(e.Time, e.Time) })
	for _, e := range evictions[max(len(evictions)-5, 0):] {
		s.find("Evictions", true, "%s was evicted (%s: %s). Clients may have kept it for a minute more.", e.Addr, e.Reason, e.Detail).From = e.Time
	}
	if steered && s.Trace.Result != pipeline.Blocked {
		s.advise("If the site still fails, pause its steering and try again in a minute. Should that help, evict the address that was served.", "pause", name)
	}
}

func listed(addrs []netip.Addr) string {
	return cmp.Or(strings.Trim(fmt.Sprint(addrs), "[]"), "no address")
}

// Ticket asks for the whole story of a name.
func (c Client) Ticket(ctx context.Context, request TicketRequest) (Ticket, error) {
	return post[Ticket](ctx, c, "/api/ticket", request)
}
