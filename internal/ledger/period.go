package ledger

import (
	"context"
	"maps"
	"time"

	"github.com/activedns/activedns/internal/top"
)

const (
	// shown is the length of a ranking in a report.
	shown = 10
	// Past mostHourly, a series has a point for each day.
	mostHourly = 14 * 24
	// maxMerged bounds a ranking while a year's hours are summed.
	maxMerged = 20_000
)

// Period is a report. Its JSON is that of the admin API.
type Period struct {
	Since time.Time `json:"since"`
	Until time.Time `json:"until"`
	Figures
	// Previous is as long, and ends where this begins.
	Previous Figures `json:"previous"`
	// Sites has each of several.
	Sites []SiteFigures `json:"sites,omitempty"`

	StepSeconds int     `json:"step_seconds"`
	Series      []Point `json:"series"`

	Names              []Saving           `json:"names"`
	Networks           []Saving           `json:"networks"`
	EvictionsByReason  map[string]int64   `json:"evictions_by_reason"`
	EvictionsByNetwork []top.Item[string] `json:"evictions_by_network"`
	FailingZones       []top.Item[string] `json:"failing_zones"`
	Problems           []string           `json:"problems"`
}

// Figures sums some hours up.
type Figures struct {
	Queries   int64 `json:"queries"`
	Steered   int64 `json:"steered"`
	Blocked   int64 `json:"blocked"`
	Failed    int64 `json:"failed"`
	Evictions int64 `json:"evictions"`
	Gain      Gain  `json:"gain"`
	// Shadowed would have been steered, for ShadowGain, were it not for shadow mode.
	Shadowed   int64 `json:"would_be_steered"`
	ShadowGain Gain  `json:"would_gain"`
}

// Gain is how much nearer than the owners' the addresses were that clients got, by their RTTs.
type Gain struct {
	All     float64 `json:"per_query_ms"`
	Steered float64 `json:"per_steered_query_ms"`
}

// SiteFigures is one site's part.
type SiteFigures struct {
	Site string `json:"site"`
	Figures
}

// Point is one step of a series.
type Point struct {
	Time time.Time `json:"time"`
	Figures
}

// Saving is what a name or a network gave.
type Saving struct {
	Key   string  `json:"key"`
	Share float64 `json:"share"` // of all the gain
}

func (t *totals) figures() Figures {
	gain := func(micros, steered int64) Gain {
		return Gain{float64(micros) / 1000 / float64(max(t.Queries, 1)), float64(micros) / 1000 / float64(max(steered, 1))}
	}
	f := Figures{t.Queries, t.Steered, t.Blocked, t.Failed, 0, gain(t.Saved, t.Steered), t.Shadowed, gain(t.WouldSave, t.Shadowed)}
	for _, n := range t.Evictions {
		f.Evictions += n
	}
	return f
}

func (t *totals) savings(ranking top.Counts[string]) []Saving {
	savings := []Saving{}
	for _, item := range top.Ranked(ranking, shown) {
		savings = append(savings, Saving{item.Key, float64(item.Count) / float64(max(t.Saved+t.WouldSave, 1))})
	}
	return savings
}

// Site is a ledger with its name.
type Site struct {
	Name string
	*Ledger
}

// Report sums the whole hours that a span touches.
func Report(ctx context.Context, sites []Site, since, until time.Time) Period {
	const hour = int64(time.Hour / time.Second)
	from, end, step := hourOf(since), hourOf(until.Add(-time.Nanosecond))+hour, hour
	if end-from > mostHourly*hour {
		step = 24 * hour
	}
	p := Period{Since: time.Unix(from, 0).UTC(), Until: until.UTC(), StepSeconds: int(step), EvictionsByReason: map[string]int64{}, Problems: []string{}}
	var sum, previous totals
	steps := make([]totals, (end-from+step-1)/step)
	for _, site := range sites {
		hours, err := site.read(ctx, 2*from-end, end)
		if err != nil {
			p.Problems = append(p.Problems, "Some "+err.Error()+".")
		}
		var own totals
		for at, t := range hours {
			into := []*totals{&previous}
			if at >= from {
				into = []*totals{&sum, &own, &steps[(at-from)/step]}
			}
			for _, sum := range into {
				sum.add(t)
				if len(sum.Names)+len(sum.Networks)+len(sum.FailingZones) > 6*maxMerged {
					sum.keep(maxMerged)
				}
			}
		}
		if len(sites) > 1 {
			p.Sites = append(p.Sites, SiteFigures{site.Name, own.figures()})
		}
	}
	p.Figures, p.Previous, p.Names, p.Networks = sum.figures(), previous.figures(), sum.savings(sum.Names), sum.savings(sum.Networks)
	p.EvictionsByNetwork, p.FailingZones = top.Ranked(sum.EvictedNetworks, shown), top.Ranked(sum.FailingZones, shown)
	maps.Copy(p.EvictionsByReason, sum.Evictions)
	for i := range steps {
		p.Series = append(p.Series, Point{time.Unix(from+int64(i)*step, 0).UTC(), steps[i].figures()})
	}
	return p
}
