package report

import (
	"bytes"
	"image/color"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/activedns/activedns/internal/plaintext"
)

const (
	plotWidth, plotHeight = 420, 260 // in points
	maxSteps              = 400      // of one CDF, which is as fine as a plot shows
	maxMarked             = 30       // a line of more points has no marks
	logFloor              = 0.01     // stands for less on a logarithmic axis
	maxLegend             = 28       // characters of a label
	maxSpaced             = 20       // a legend of more lines has no room between them
	widestFont            = 1.2      // that a browser may fall back on, against the one that is measured
)

// palette is Okabe and Ito's, which colour-blind readers can tell apart,
// without its yellow.
var palette = []color.RGBA{
	{0x00, 0x72, 0xb2, 0xff}, {0xd5, 0x5e, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
	{0xe6, 0x9f, 0x00, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, {0x00, 0x00, 0x00, 0xff},
}

// Plot is a set of lines. Both axes start from zero at most, unless LogX is set.
type Plot struct {
	Title, XLabel, YLabel string
	LogX                  bool
	Lines                 []Line
}

// Line is one series, in the order of X.
type Line struct {
	Label  string
	Points []Point
}

// Point is one point of a line.
type Point struct{ X, Y float64 }

// CDF returns the line that shows what share of a sample is at or below each value.
func CDF(label string, sample []float64) Line {
	sorted, line := slices.Sorted(slices.Values(sample)), Line{Label: label}
	steps, below := min(len(sorted), maxSteps), 0.0
	for step := 1; step <= steps; step++ {
		n := step * len(sorted) / steps
		share := float64(n) / float64(len(sorted))
		line.Points = append(line.Points, Point{sorted[n-1], below}, Point{sorted[n-1], share})
		below = share
	}
	return line
}

// SVG draws the plot, with its legend to the right.
func (p Plot) SVG() ([]byte, error) {
	chart, legend := p.frame(), plot.NewLegend()
	legend.Top, legend.Left, legend.YOffs, legend.TextStyle.Font = true, true, -20, sans(9)
	if len(p.Lines) <= maxSpaced {
		legend.Padding = 4
	}
	for i, line := range p.Lines {
		if len(line.Points) == 0 {
			continue
		}
		stroke, marks, err := plotter.NewLinePoints(p.points(line))
		if err != nil {
			return nil, err
		}
		stroke.Color, stroke.Dashes, stroke.Width = palette[i%len(palette)], plotutil.Dashes(i/len(palette)), 1.4
		marks.Color, marks.Shape, marks.Radius = stroke.Color, draw.CircleGlyph{}, 2
		chart.Add(stroke)
		if len(line.Points) <= maxMarked {
			chart.Add(marks)
		}
		label := []rune(plaintext.Printable(line.Label))
		legend.Add(string(label[:min(len(label), maxLegend)]), stroke)
	}
	p.fit(chart)

	svg := vgsvg.New(plotWidth, plotHeight)
	whole := draw.New(svg)
	whole.SetColor(color.White)
	whole.Fill(whole.Path())
	side := legend.Rectangle(whole).Size().X * widestFont
	chart.Draw(draw.Crop(whole, 6, -side-10, 6, -6))
	legend.Draw(draw.Crop(whole, plotWidth-side, 0, 0, 0))
	var out bytes.Buffer
	_, err := svg.WriteTo(&out)
	// Gonum names one font, which most readers lack. Arial has the same widths.
	return bytes.ReplaceAll(out.Bytes(), []byte("font-family:Liberation Sans;"), []byte("font-family:Arial,sans-serif;")), err
}

func (p Plot) frame() *plot.Plot {
	chart := plot.New()
	chart.Title.Text, chart.Title.TextStyle.Font, chart.Title.Padding = plaintext.Printable(p.Title), sans(11), 6
	chart.X.Label.Text, chart.Y.Label.Text = p.XLabel, p.YLabel
	for _, axis := range []*plot.Axis{&chart.X, &chart.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = sans(9), sans(8)
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 0xe4}, color.Gray{Y: 0xe4}
	chart.Add(grid)
	return chart
}

func (p Plot) points(line Line) plotter.XYs {
	points := make(plotter.XYs, len(line.Points))
	for i, point := range line.Points {
		points[i] = plotter.XY(point)
		if p.LogX {
			points[i].X = max(point.X, logFloor)
		}
	}
	return points
}

// fit sets the axes once the lines are in. Gonum panics on a logarithmic axis
// that has no extent.
func (p Plot) fit(chart *plot.Plot) {
	chart.Y.Min = min(chart.Y.Min, 0)
	if p.LogX && chart.X.Min < chart.X.Max {
		chart.X.Scale, chart.X.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: -1}
	} else {
		chart.X.Min = min(chart.X.Min, 0)
	}
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}
