package report

import (
	"bytes"
	"encoding/xml"
	"slices"
	"strings"
	"testing"
)

const hostile = "<script>\x1b[2J\n"

func sample() Document {
	return Document{Title: "Title", Notes: []string{hostile}, Sections: []Section{
		{
			Title: "Shown", Table: Table{Header: []string{"NAME", "MS"}, Rows: [][]string{{"a", "10.0"}, {"longer", "2.5"}}, Text: 1},
			Plots: []Plot{{Title: hostile, Lines: []Line{CDF(hostile, []float64{1, 2})}}},
		},
		{Title: "Long", Detail: true, Table: Table{Header: []string{"NAME"}, Rows: [][]string{{hostile}}}},
	}}
}

func TestText(t *testing.T) {
	var out strings.Builder
	want := "Title\n<script>\ufffd[2J\ufffd\n\nShown\n  NAME      MS\n  a       10.0\n  longer   2.5\n"
	if err := sample().WriteText(&out); err != nil || out.String() != want {
		t.Errorf("got %q, %v; want %q", out.String(), err, want)
	}
}

func TestPageKeepsTextAsText(t *testing.T) {
	var out strings.Builder
	if err := sample().WriteHTML(&out); err != nil {
		t.Fatal(err)
	}
	if page := out.String(); strings.Contains(page, "<script") || !strings.Contains(page, `src="data:image/svg`) || !strings.Contains(page, "Long") {
		t.Errorf("got %s", page)
	}
}

func TestCDF(t *testing.T) {
	if got, want := CDF("", []float64{5, 3}).Points, []Point{{3, 0}, {3, 0.5}, {5, 0.5}, {5, 1}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := CDF("", make([]float64, 100_000)).Points; len(got) != 2*maxSteps || got[len(got)-1].Y != 1 {
		t.Errorf("a large sample has %d points, up to %v", len(got), got[len(got)-1])
	}
}

func TestAnySampleCanBeDrawn(t *testing.T) {
	for _, values := range [][]float64{nil, {0}, {3}, {3, 3}, {0, 5}, {-4, 2000}} {
		for _, log := range []bool{false, true} {
			svg, err := Plot{Title: hostile, LogX: log, Lines: []Line{CDF(hostile, values)}}.SVG()
			if err != nil || bytes.Contains(svg, []byte("<script")) || xml.Unmarshal(svg, new(struct{})) != nil {
				t.Errorf("%v, logarithmic %v: %v\n%s", values, log, err, svg)
			}
		}
	}
}
