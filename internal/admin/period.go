package admin

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/activedns/activedns/internal/ledger"
)

func (a api) report(r *http.Request) (ledger.Period, error) {
	now := a.site.Now()
	since, until, err := readSpan(r.URL.Query(), now)
	if err != nil {
		return ledger.Period{}, err
	}
	if until.IsZero() || until.After(now) {
		until = now
	}
	since = cmp.Or(since, until.Add(-7*24*time.Hour))
	if oldest := now.Add(-ledger.Life); since.Before(oldest) {
		since = oldest
	}
	if !since.Before(until) {
		return ledger.Period{}, errors.New("the period lies outside the last 13 months")
	}
	a.SyncCounts()
	var sites []ledger.Site
	for _, site := range a.sites {
		sites = append(sites, ledger.Site{Name: site.Name(), Ledger: site.Ledger})
	}
	return ledger.Report(r.Context(), sites, since, until), nil
}

func (a api) exportReport(w http.ResponseWriter, r *http.Request) {
	period, err := a.report(r)
	if err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	attach(w, "report.html", "text/html")
	_ = period.Report().WriteHTML(w) // the client has gone
}

// Report asks for a period's totals.
func (c Client) Report(ctx context.Context, span url.Values) (ledger.Period, error) {
	return get[ledger.Period](ctx, c, "/api/report?"+span.Encode())
}
