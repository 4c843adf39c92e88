package admin

import (
	"cmp"
	"context"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/recent"
	"github.com/activedns/activedns/internal/top"
)

// Failures is the reply of GET /api/failures.
type Failures struct {
	Total    int       `json:"total"`
	Failures []Failure `json:"failures"` // the latest first
}

// Failure is one of them.
type Failure struct {
	recent.Failure
	Site string `json:"site,omitempty"` // where there are several
}

// Busiest is the reply of GET /api/busiest. It counts this server's queries.
type Busiest struct {
	Since        time.Time          `json:"since"`
	Names        []top.Item[string] `json:"names"`
	Blocked      []top.Item[string] `json:"blocked"`
	FailingZones []top.Item[string] `json:"failing_zones"`
	// Logged says that there is a query log. Clients is from that, for all sites, and needs the token.
	Logged  bool               `json:"logged"`
	Clients []top.Item[string] `json:"clients,omitzero"`
}

func (a api) failures(r *http.Request) (Failures, error) {
	limit, err := wholeNumber(r.URL.Query(), "limit", defaultLimit)
	part := namePart(r.URL.Query().Get("name"))
	all := a.failed(func(name string) bool { return strings.Contains(name, part) })
	return Failures{len(all), all[:min(len(all), cmp.Or(limit, len(all)))]}, err
}

func (a api) failed(match func(name string) bool) []Failure {
	a.SyncCounts()
	all := []Failure{}
	for _, site := range a.sites {
		for _, f := range site.Recent.Failures(site.Now(), match) {
			all = append(all, Failure{f, a.label(site)})
		}
	}
	slices.SortFunc(all, func(x, y Failure) int { return cmp.Or(y.Last.Compare(x.Last), cmp.Compare(x.Name, y.Name)) })
	return all
}

func (a api) busiest(r *http.Request, withClients bool) (Busiest, error) {
	const shown = 20
	limit, err := wholeNumber(r.URL.Query(), "limit", shown)
	limit, now := cmp.Or(limit, math.MaxInt), a.site.Now()
	a.SyncCounts()
	var sum recent.Tops
	for _, site := range a.sites {
		site.Recent.AddTops(&sum, now)
	}
	b := Busiest{Since: top.Since(now), Names: top.Ranked(sum.Asked, limit), Blocked: top.Ranked(sum.Blocked, limit), FailingZones: top.Ranked(sum.FailingZones, limit)}
	clients := a.Clients()
	b.Logged = clients != nil
	if b.Logged && withClients {
		b.Clients = top.Ranked(clients, limit)
	}
	return b, err
}

// Failures asks for the names that have failed of late.
func (c Client) Failures(ctx context.Context, filters url.Values) (Failures, error) {
	return get[Failures](ctx, c, "/api/failures?"+filters.Encode())
}

// Busiest asks for the rankings. Without the token it gets no clients.
func (c Client) Busiest(ctx context.Context, limit int) (Busiest, error) {
	c, _ = c.withToken(ctx)
	return get[Busiest](ctx, c, "/api/busiest?limit="+strconv.Itoa(limit))
}
