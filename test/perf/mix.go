//go:build linux

package main

import (
	"errors"
	"fmt"
	"log"
	"path/filepath"
	"slices"
	"time"
)

const (
	mixRate   = 8000
	mixListed = 200_000
	// mixSteered is the most popular names, which are in the table.
	mixSteered = 10_000
)

// day is one server's turn at the mix.
type day struct {
	served
	cpu  time.Duration
	peak float64 // megabytes
}

func (d day) micros() float64 { return d.cpu.Seconds() * 1e6 / float64(d.right) }
func (d day) memory() float64 { return d.peak }
func (d day) share() float64  { return float64(d.quick) / float64(d.right) }
func (d day) hitTime() float64 {
	return d.hits.times[len(d.hits.times)*99/100].Seconds() * 1e3
}

type days []day

func (all days) of(figure func(day) float64) (s series) {
	for _, d := range all {
		s = append(s, figure(d))
	}
	return s
}

// mix measures a campus's traffic, hits and misses alike, at a steady rate.
func mix(b *bench) error {
	w := world{edges: sharedEdges, delay: 20 * time.Millisecond, edgeTTL: 30, zones: mixNames, signedEvery: 10}
	_, stop, err := b.startWorld(w)
	if err != nil {
		return err
	}
	defer stop()
	ours, learning := steered.validating(), steered.validating()
	ours.label = "activedns"
	learning.id, learning.label = "learning", "activedns, in its first cycle"
	filter, peerFilter, err := b.withList(mixListed)
	if err != nil {
		return err
	}
	listed, peerListed := ours, peerFilter.validating()
	listed.id, listed.label, listed.lines = "listed", "activedns, with a list and the log", filter.lines+"\nquerylog $DIR/queries"
	peerListed.id, peerListed.label = "unbound-listed", "Unbound, with a list and the log"
	peerListed.config += "server:\nlog-replies: yes\nlogfile: \"$DIR/queries\"\n"
	peers := []contender{unbound.validating(), powerDNS.validating(), knot, bind}
	field := b.chosen(slices.Concat([]contender{ours, learning}, peers, []contender{listed, peerListed}))

	results, failures := map[string]days{}, []error{}
	for round := range b.rounds {
		for i := range field {
			c := field[(i+round)%len(field)]
			dir := filepath.Join(b.dir, fmt.Sprint("mix-", c.id, round)) // a turn adds names to its table
			if c.ours() && c.id != learning.id {
				if err := (stock{world: w, names: mixSteered, unprovenV6: true, scarceV6: true}).write(dir); err != nil {
					return err
				}
			}
			d, err := b.spendDay(w, c, dir)
			if err != nil {
				failures = append(failures, fmt.Errorf("%s: %w", c.label, err))
				continue
			}
			results[c.id] = append(results[c.id], d)
			log.Printf("mix %d/%d  %-14s %6.1f µs  %4.0f MB  hits %s  99%% %.2f ms  wrong %d  lost %d",
				round+1, b.rounds, c.id, d.micros(), d.peak, percent(d.share()), d.hitTime(), d.wrong, d.lost)
		}
	}

	b.tabulateDays(field, results)
	peers = slices.DeleteFunc(peers, func(c contender) bool { return results[c.id] == nil })
	if len(peers) > 0 {
		cheapest := slices.MinFunc(peers, func(a, b contender) int {
			return int(1000 * (results[a.id].of(day.micros).median() - results[b.id].of(day.micros).median()))
		})
		b.atMost("CPU for each answer on the mix", 0.8, "the best peer, "+cheapest.label, results[ours.id], results[cheapest.id], day.micros)
	}
	b.atMost("The same with a list and the log", 0.6, "Unbound with the same", results[listed.id], results[peerListed.id], day.micros)
	b.atMost("Peak memory on the mix", 1.3, "Unbound", results[ours.id], results[unbound.id], day.memory)
	b.atMost("99th-percentile time of a hit, in a cycle", 1, "Unbound", results[learning.id], results[unbound.id], day.hitTime)
	return errors.Join(failures...)
}

func (b *bench) spendDay(w world, c contender, data string) (d day, err error) {
	p, err := b.start(c, data)
	if err != nil {
		return d, err
	}
	defer p.Stop()
	if _, err := p.await(single(mixNames-1, w.far)); err != nil {
		return d, p.Explain(err)
	}
	t := newTraffic(w)
	if _, err := t.send(mixRate, b.warmUp, true); err != nil {
		return d, err
	}
	profiled := func() error { return nil }
	if c.ours() {
		profiled = b.profile("mix-"+c.id, b.warmUp/2)
	}
	before := p.cpu()
	d.served, err = t.send(mixRate, b.warmUp/2, false)
	d.cpu, d.peak = p.cpu()-before, p.memory("VmHWM")
	if err == nil && len(d.hits.times) == 0 {
		err = errors.New("no hit was right")
	}
	return d, p.Explain(errors.Join(err, profiled()))
}

func (b *bench) tabulateDays(field []contender, results map[string]days) {
	b.section("A day's mix")
	b.say("%s queries a second; %d rounds of %v, after %v to warm up.", count(mixRate), b.rounds, b.warmUp/2, b.warmUp)
	b.row("Server", "CPU for each answer, µs", "Peak memory, MB", "Hits", "99% of hits within, ms", "Wrong", "Lost")
	b.rule()
	for _, c := range field {
		if all := results[c.id]; all != nil {
			var wrong, lost int
			for _, d := range all {
				wrong, lost = wrong+d.wrong, lost+d.lost
			}
			b.row(c.title(), all.of(day.micros).spread(1), all.of(day.memory).spread(0), percent(all.of(day.share).median()),
				all.of(day.hitTime).spread(2), count(wrong), count(lost))
		}
	}
}

func (b *bench) atMost(what string, most float64, peer string, ours, theirs days, of func(day) float64) {
	if ours == nil || theirs == nil {
		return
	}
	ratios, sound := ours.of(of).over(theirs.of(of)), !slices.ContainsFunc(ours, func(d day) bool { return d.wrong > 0 })
	b.judge(what, fmt.Sprintf("at most %.1f times %s", most, peer),
		fmt.Sprintf("%s times: %.3g against %.3g", ratios.spread(2), ours.of(of).median(), theirs.of(of).median()), ratios.median() <= most && sound)
}
