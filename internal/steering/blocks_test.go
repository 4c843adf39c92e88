package steering

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
)

func TestAPanicInAPluginIsAFailedLookup(t *testing.T) {
	key, records := table.Key{Name: "www.shop.com"}, table.New()
	records.Upsert(key, func(r *table.Record) bool {
		r.Status = table.Ready
		return true
	})
	broken := func(context.Context, string, uint16) (*dns.Msg, error) { panic("out of range") }
	block := &Block{Zones: []string{""}, Owner: broken, Screened: broken}
	var logged []string
	s := New(t.Context(), Config{
		Table: records, Policy: &selector.Policy{}, Now: time.Now,
		Warnf:  func(format string, args ...any) { logged = append(logged, fmt.Sprintf(format, args...)) },
		Faults: func(table.Family, time.Time) monitor.Faults { return monitor.Faults{} },
		Orders: func() Orders { return nil },
	}, []*Block{block}, nil)

	var r Outcome
	s.Consult(t.Context(), block, key, &r)
	if r.Steered() {
		t.Error("the name is steered with no answer from its owner")
	}
	if _, err := s.Lookup(t.Context(), key.Name, dns.TypeA); err == nil {
		t.Error("the worker's lookup does not fail")
	}
	if len(logged) != 1 || !strings.Contains(logged[0], "out of range") {
		t.Errorf("the log has %q, want the first panic only", logged)
	}
}
