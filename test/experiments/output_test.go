package experiments

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/stats"
)

var write = flag.String("write", "", "run at full size, and write the plots into this `folder` of the project")

// sized returns what an ordinary test uses, or what the full run does.
func sized[V any](small, full V) V {
	if *write == "" {
		return small
	}
	return full
}

func upTo(n int) []int {
	all := make([]int, n)
	for i := range all {
		all[i] = i + 1
	}
	return all
}

// series holds, for each x, one figure from each world.
type series map[int][]float64

func (s series) add(x int, y float64) { s[x] = append(s[x], y) }

func (s series) mean(x int) float64 { return stats.Mean(s[x]) }

func (s series) line(label string, xs []int) report.Line {
	line := report.Line{Label: label}
	for _, x := range xs {
		line.Points = append(line.Points, report.Point{X: float64(x), Y: s.mean(x)})
	}
	return line
}

// spread gives the mean over the worlds, and their least and greatest.
func spread(figures []float64) string {
	return fmt.Sprintf("%.1f (%.1f to %.1f)", stats.Mean(figures), slices.Min(figures), slices.Max(figures))
}

func show(t *testing.T, title string, table report.Table) {
	var text strings.Builder
	if err := (report.Document{Title: "Simulated", Sections: []report.Section{{Title: title, Table: table}}}).WriteText(&text); err != nil {
		t.Fatal(err)
	}
	t.Log(text.String())
}

// draw always draws, so that an ordinary test finds a plot that cannot be.
func draw(t *testing.T, name string, plot report.Plot) {
	svg, err := plot.SVG()
	if err == nil && *write != "" {
		dir := *write
		if !filepath.IsAbs(dir) {
			dir = filepath.Join("..", "..", dir) // go test runs in the package's folder
		}
		err = os.WriteFile(filepath.Join(dir, name+".svg"), svg, 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}
}
