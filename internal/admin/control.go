package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/activedns/activedns/internal/orders"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/table"
)

// DefaultHold is how long an operator's eviction holds unless it says otherwise.
const DefaultHold = "24h"

// Command is the last part of the route of an order.
type Command string

// The commands.
const (
	Pause     Command = "pause"
	Resume    Command = "resume"
	Evict     Command = "evict"
	Restore   Command = "restore"
	Remeasure Command = "remeasure"
)

// OrderRequest is the body of each. It has a name or All, so that a name which is
// left out by mistake does not stand for every name.
type OrderRequest struct {
	Name    string `json:"name,omitempty"`
	All     bool   `json:"all,omitempty"`
	Address string `json:"address,omitempty"` // for evict and restore
	For     string `json:"for,omitempty"`     // for evict
}

// Give sends an order.
func (c Client) Give(ctx context.Context, command Command, request OrderRequest) (Receipt, error) {
	c, err := c.withToken(ctx)
	if err != nil {
		return Receipt{}, err
	}
	return post[Receipt](ctx, c, "/api/"+string(command), request)
}

func (c Command) serve(a api, r *http.Request) (Receipt, error) {
	request, err := receive[OrderRequest](r)
	if err != nil {
		return Receipt{}, err
	}
	subject, hold, err := c.read(request)
	if err != nil {
		return Receipt{}, err
	}
	return a.site.Give(r.Context(), subject, c == Resume || c == Restore, hold)
}

func (c Command) read(request OrderRequest) (subject orders.Subject, hold time.Duration, err error) {
	if request.All == (request.Name != "") {
		return subject, 0, errors.New("give either a name or all")
	}
	if !request.All {
		subject.Name, err = hostName(request.Name)
		if err != nil {
			return subject, 0, err
		}
	}
	if request.For != "" && c != Evict || request.Address != "" && c != Evict && c != Restore {
		return subject, 0, fmt.Errorf("%s does not take that; only evict takes a time, and only evict and restore an address", c)
	}
	switch c {
	case Pause, Resume:
		subject.Action = orders.Pause
	case Remeasure:
		subject.Action = orders.Remeasure
	default:
		var ok bool
		hold, ok = parseSpan(cmp.Or(request.For, DefaultHold))
		if !ok || hold > table.HistoryAge {
			return subject, 0, fmt.Errorf("%.40q is not a time of up to 30 days, such as 90m or 7d; for longer, use deny in the Corefile", request.For)
		}
		subject.Action = orders.Evict
		subject.Addr, err = parseAddr(request.Address)
	}
	return subject, hold, err
}

// hostName is ParseName for one host.
func hostName(text string) (string, error) {
	name, err := ParseName(text)
	if _, notAddr := parseAddr(name); err == nil && (name == "" || notAddr == nil || plaintext.Punctuated(name)) {
		err = fmt.Errorf("%.300q is not the name of one host", text)
	}
	return name, err
}
