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
	reply := Evictions{Evictions: []Eviction{}}
	for _, e := range slices.Backward(a.site.Evictions()) {
		if !f.matches(&e) {
			continue
		}
		reply.Total++
		if reply.Total > offset && (limit == 0 || len(reply.Evictions) < limit) {
			reply.Evictions = append(reply.Evictions, Eviction{
				Time: e.Time, Name: e.Name, Addr: e.Addr, Reason: e.Reason, Detail: e.Detail,
				RTT: millis(e.RTT), ReplacedBy: append([]netip.Addr{}, e.ReplacedBy...),
			})
		}
	}
	return reply, nil
}

func exportEvictions(backend Backend) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		e := backend.Site()
		if e == nil {
			fail(w, http.StatusServiceUnavailable, errStopping)
			return
		}
		list, err := api{backend, e}.listEvictions(r, 0)
		if err != nil {
			fail(w, http.StatusBadRequest, err)
			return
		}
		w.Header().Set("Content-Type", "text/csv; charset=utf-8")
		w.Header().Set("Content-Disposition", `attachment; filename="evictions.csv"`)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		_ = csv.NewWriter(w).WriteAll(list.rows()) // the client has gone
	}
}

func (list Evictions) rows() [][]string {
	rows := [][]string{{"time", "name", "address", "reason", "detail", "rtt_ms", "replaced_by"}}
	for _, e := range list.Evictions {
		rows = append(rows, []string{
			e.Time.UTC().Format(time.RFC3339), plaintext.Cell(e.Name), e.Addr.String(), plaintext.Cell(string(e.Reason)), plaintext.Cell(e.Detail),
			strconv.FormatFloat(float64(e.RTT), 'f', -1, 64), strings.Trim(fmt.Sprint(e.ReplacedBy), "[]"),
		})
	}
	return rows
}
