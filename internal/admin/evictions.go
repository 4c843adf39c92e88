package admin

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/table"
)

const defaultLimit = 100

// Evictions is the reply of GET /api/evictions.
type Evictions struct {
	Total     int        `json:"total"`
	Evictions []Eviction `json:"evictions"` // the latest first
}

// Eviction is one of them.
type Eviction struct {
	Time       time.Time     `json:"time"`
	Name       string        `json:"name"`
	Addr       netip.Addr    `json:"address"`
	Reason     table.Reason  `json:"reason"`
	Detail     string        `json:"detail"`
	RTT        engine.Millis `json:"rtt_ms"`
	ReplacedBy []netip.Addr  `json:"replaced_by"`
}

func (a api) evictions(r *http.Request) (Evictions, error) {
	limit := defaultLimit
	if text := r.URL.Query().Get("limit"); text != "" {
		var err error
		if limit, err = strconv.Atoi(text); err != nil || limit < 0 {
			return Evictions{}, fmt.Errorf("the limit %q is not a whole number", text)
		}
	}
	history := a.engine.Evictions()
	reply := Evictions{Total: len(history), Evictions: []Eviction{}}
	for _, e := range slices.Backward(history) {
		if limit > 0 && len(reply.Evictions) == limit {
			break
		}
		reply.Evictions = append(reply.Evictions, Eviction{
			Time: e.Time, Name: e.Name, Addr: e.Addr, Reason: e.Reason, Detail: e.Detail,
			RTT: engine.Millis(e.RTT.Microseconds()) / 1000, ReplacedBy: append([]netip.Addr{}, e.ReplacedBy...),
		})
	}
	return reply, nil
}
