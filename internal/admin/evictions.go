package admin

import (
	"encoding/csv"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/table"
)

const defaultLimit = 100

// Evictions is the reply of GET /api/evictions.
type Evictions struct {
	Total     int        `json:"total"`     // that match
	Evictions []Eviction `json:"evictions"` // the latest first
	// Summary is of the same matches, if it was asked for.
	Summary *EvictionSummary `json:"summary,omitempty"`
}

// Eviction is one of them.
type Eviction struct {
	Time       time.Time    `json:"time"`
	Name       string       `json:"name"`
	Addr       netip.Addr   `json:"address"`
	Reason     table.Reason `json:"reason"`
	Detail     string       `json:"detail"`
	RTT        Millis       `json:"rtt_ms"`
	ReplacedBy []netip.Addr `json:"replaced_by"`
	Site       string       `json:"site,omitempty"` // where there are several
}

// Evictions returns the history, the oldest first. The caller must not change it.
func (s *Site) Evictions() []table.Eviction {
	history, oldest := s.Table.History(), s.Now().Add(-table.HistoryAge)
	for len(history) > 0 && history[0].Time.Before(oldest) {
		history = history[1:]
	}
	return history
}

func (a api) evictions(r *http.Request) (Evictions, error) { return a.listEvictions(r, defaultLimit) }

func (a api) listEvictions(r *http.Request, limit int) (Evictions, error) {
	f, err := readFilter(r.URL.Query(), a.site.Now())
	if err != nil {
		return Evictions{}, err
	}
	limit, err = wholeNumber(r.URL.Query(), "limit", limit)
	if err != nil {
		return Evictions{}, err
	}
	offset, err := wholeNumber(r.URL.Query(), "offset", 0)
	if err != nil {
		return Evictions{}, err
	}
	matches := a.matching(f)
	reply := Evictions{Total: len(matches), Evictions: []Eviction{}}
	if r.URL.Query().Has("summary") {
		reply.Summary = new(summarize(matches, f, a.site.Now()))
	}
	for _, e := range slices.Backward(matches[:max(len(matches)-offset, 0)]) {
		if limit > 0 && len(reply.Evictions) == limit {
			break
		}
		reply.Evictions = append(reply.Evictions, Eviction{
			Time: e.Time, Name: e.Name, Addr: e.Addr, Reason: e.Reason, Detail: e.Detail,
			RTT: millis(e.RTT), ReplacedBy: append([]netip.Addr{}, e.ReplacedBy...), Site: e.site,
		})
	}
	return reply, nil
}

// evicted is an eviction in the history of some site.
type evicted struct {
	*table.Eviction
	site string
}

// matching returns the oldest first.
func (a api) matching(f filter) (matches []evicted) {
	for _, site := range a.sites {
		history, label := site.Evictions(), a.label(site)
		for i := range history {
			if f.matches(&history[i]) {
				matches = append(matches, evicted{&history[i], label})
			}
		}
	}
	if len(a.sites) > 1 {
		slices.SortStableFunc(matches, func(x, y evicted) int { return x.Time.Compare(y.Time) })
	}
	return matches
}

func (a api) exportEvictions(w http.ResponseWriter, r *http.Request) {
	list, err := a.listEvictions(r, 0)
	if err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	attach(w, "evictions.csv", "text/csv")
	_ = csv.NewWriter(w).WriteAll(list.rows(a.several())) // the client has gone
}

func (list Evictions) rows(withSites bool) [][]string {
	rows := [][]string{{"time", "name", "address", "reason", "detail", "rtt_ms", "replaced_by", "site"}}
	for _, e := range list.Evictions {
		rows = append(rows, []string{
			e.Time.UTC().Format(time.RFC3339), plaintext.Cell(e.Name), e.Addr.String(), plaintext.Cell(string(e.Reason)), plaintext.Cell(e.Detail),
			strconv.FormatFloat(float64(e.RTT), 'f', -1, 64), strings.Trim(fmt.Sprint(e.ReplacedBy), "[]"), e.Site,
		})
	}
	for i := 0; !withSites && i < len(rows); i++ {
		rows[i] = rows[i][:len(rows[i])-1]
	}
	return rows
}
