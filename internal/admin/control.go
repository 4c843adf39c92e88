package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/activedns/activedns/internal/orders"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/table"
)

// How long an operator's eviction and a negative trust anchor hold, unless they say otherwise.
const (
	DefaultHold     = "24h"
	DefaultInsecure = "1h"
)

const (
	maxInsecure = 7 * 24 * time.Hour // RFC 7646 section 4
	maxNote     = 500
)

// Command is the last part of the route of an order.
type Command string

// The commands.
const (
	Pause     Command = "pause"
	Resume    Command = "resume"
	Evict     Command = "evict"
	Restore   Command = "restore"
	Remeasure Command = "remeasure"
	Insecure  Command = "insecure"
	Secure    Command = "secure"
)

// OrderRequest is the body of each. It has a name or All, so that a name which is
// left out by mistake does not stand for every name.
type OrderRequest struct {
	Name    string `json:"name,omitempty"`
	All     bool   `json:"all,omitempty"`
	Address string `json:"address,omitempty"` // or a network; for evict and restore
	For     string `json:"for,omitempty"`
	Subtree bool   `json:"subtree,omitempty"` // for pause and resume
	Note    string `json:"note,omitempty"`
}

// Give sends an order.
func (c Client) Give(ctx context.Context, command Command, request OrderRequest) (Receipt, error) {
	return change[Receipt](ctx, c, "/api/"+string(command), request)
}

func (c Command) serve(a api, r *http.Request) (Receipt, error) {
	request, err := receive[OrderRequest](r)
	if err != nil {
		return Receipt{}, err
	}
	order, err := c.read(request, a.site.Now())
	if err != nil {
		return Receipt{}, err
	}
	if order.Action == orders.Insecure {
		a.sites = a.Sites() // they share the recursors
		defer a.ApplyOrders()
	}
	return a.give(r.Context(), order)
}

var actions = map[Command]orders.Action{
	Pause: orders.Pause, Resume: orders.Pause, Evict: orders.Evict, Restore: orders.Evict,
	Insecure: orders.Insecure, Secure: orders.Insecure, Remeasure: orders.Remeasure,
}

func (c Command) read(request OrderRequest, now time.Time) (o orders.Order, err error) {
	o.Action, o.Subtree, o.Note, o.Lifted = actions[c], request.Subtree, strings.TrimSpace(request.Note), c == Resume || c == Restore || c == Secure
	switch {
	case request.All == (request.Name != ""):
		return o, errors.New("give either a name or all")
	case request.All && (o.Action == orders.Insecure || o.Subtree):
		return o, errors.New("that needs a name")
	case request.For != "" && (o.Lifted || c == Remeasure), request.Address != "" && o.Action != orders.Evict, o.Subtree && o.Action != orders.Pause:
		return o, fmt.Errorf("%s does not take that; pause, evict and insecure take a time, evict and restore an address, and pause and resume a subtree", c)
	case utf8.RuneCountInString(o.Note) > maxNote:
		return o, fmt.Errorf("a note may have %d characters", maxNote)
	case !request.All:
		o.Name, err = hostName(request.Name)
	}
	if err == nil && o.Action == orders.Evict {
		err = readAddress(&o.Subject, request.Address)
	}
	hold, badHold := c.hold(request.For)
	if hold > 0 {
		o.Until = now.Add(hold).UTC()
	}
	return o, cmp.Or(err, badHold)
}

// hold is zero for an order that has no end.
func (c Command) hold(text string) (time.Duration, error) {
	text = cmp.Or(text, map[Command]string{Evict: DefaultHold, Insecure: DefaultInsecure}[c])
	longest, lasting := table.HistoryAge, map[Command]string{Pause: "except", Evict: "deny", Insecure: "insecure"}[c]
	if c == Insecure {
		longest = maxInsecure
	}
	hold, ok := parseSpan(text)
	if text != "" && (!ok || hold > longest) {
		return 0, fmt.Errorf("%.40q is not a time of up to %d days, such as 90m or 7d; for longer, use %s in the Corefile", text, longest/(24*time.Hour), lasting)
	}
	return hold, nil
}

// No provider has a network wider than these, so one is a slip, such as /2 for /24.
const widestIPv4, widestIPv6 = 8, 16

func readAddress(into *orders.Subject, text string) error {
	network, err := parseNetwork(strings.TrimSpace(text))
	switch {
	case err != nil:
		return fmt.Errorf("%.80q is not an IP address, or a network such as 192.0.2.0/24", text)
	case network.IsSingleIP():
		into.Addr = network.Addr()
	case network.Bits() < widestIPv4, network.Addr().Is6() && network.Bits() < widestIPv6:
		return fmt.Errorf("%s is wider than /%d, or /%d in IPv6; to stop steering, use pause", strings.TrimSpace(text), widestIPv4, widestIPv6)
	default:
		into.Network = network
	}
	return nil
}

// hostName is ParseName for one host.
func hostName(text string) (string, error) {
	name, err := ParseName(text)
	if _, notAddr := parseAddr(name); err == nil && (name == "" || notAddr == nil || plaintext.Punctuated(name)) {
		err = fmt.Errorf("%.300q is not the name of one host", text)
	}
	return name, err
}
