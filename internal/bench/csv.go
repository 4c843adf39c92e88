package bench

import (
	"encoding/csv"
	"io"
	"strconv"

	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/stats"
)

// WriteCSV writes one row for each name, resolver and pass, compared or not.
func (r *Result) WriteCSV(w io.Writer) error {
	out := csv.NewWriter(w)
	// A failed write fails all later ones, and Error tells of it.
	_ = out.Write([]string{"name", "resolver", "pass", "compared", "address", "query_time_ms", "service_rtt_ms", "total_ms", "method", "verdict", "problem"})
	names, resolvers := map[*trial]bool{}, map[int]bool{}
	for _, t := range r.compared {
		names[t] = true
	}
	for _, one := range r.Resolvers {
		resolvers[one.index] = true
	}
	for _, t := range r.trials {
		for i, label := range r.labels {
			for _, p := range passes {
				row := []string{plaintext.Cell(t.name), plaintext.Cell(label), p.String(), strconv.FormatBool(names[t] && resolvers[i])}
				_ = out.Write(append(row, t.answers[i][p].cells()...))
			}
		}
	}
	out.Flush()
	return out.Error()
}

// cells leaves empty what was not measured.
func (a answer) cells() []string {
	cell := func(time timing, known bool) string {
		if !known {
			return ""
		}
		return strconv.FormatFloat(stats.Millis(time(a)), 'f', 3, 64)
	}
	addr, _ := a.addr.MarshalText()
	return []string{
		string(addr), cell(queryTime, a.took > 0), cell(serviceRTT, a.lack == ""), cell(total, a.lack == ""),
		string(a.path.method), string(a.verdict), string(a.lack),
	}
}
