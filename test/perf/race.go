//go:build linux

package main

import (
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"time"
)

// saturated is the share of its core above which a process is what limits the rate.
const saturated = 0.9

// turn is one server under full load for a while.
type turn struct {
	tally
	server, load time.Duration // the CPU time of the server, and of this process
	mallocs      float64       // of activedns
	upstream     int64         // queries that reached the zones' name servers
}

func (t turn) rate() float64       { return float64(t.right) / t.elapsed.Seconds() }
func (t turn) micros() float64     { return t.server.Seconds() * 1e6 / float64(t.right) }
func (t turn) serverBusy() float64 { return float64(t.server) / float64(t.elapsed) }
func (t turn) loadBusy() float64   { return float64(t.load) / float64(t.elapsed) }
func (t turn) allocs() float64     { return t.mallocs / float64(t.right) }
func (t turn) asked() float64      { return float64(t.upstream) / float64(t.right) }

// turns are those of one server, one for each round.
type turns []turn

func (all turns) of(figure func(turn) float64) (s series) {
	for _, t := range all {
		s = append(s, figure(t))
	}
	return s
}

func (all turns) sum() (sum tally) {
	for _, t := range all {
		sum.right, sum.wrong, sum.lost = sum.right+t.right, sum.wrong+t.wrong, sum.lost+t.lost
	}
	return sum
}

// race is servers that take turns at one kind of load.
type race struct {
	name      string
	authority *authority
	data      string // the state directory of those that start with a table
	load      func(contender) workload
	// drive, if it is set, takes the place of the generator once that has filled the cache.
	drive  func(load workload, queries int, limit time.Duration) (tally, error)
	warmUp int // queries before the clock starts
}

// compete starts each server afresh for each turn, so that the background work
// of one never falls into the turn of another. One that fails drops out.
func (b *bench) compete(r race, field []contender) (map[string]turns, error) {
	field = b.chosen(field)
	results, failures := map[string]turns{}, []error{}
	for round := range b.rounds {
		for i := range field {
			c := field[(i+round)%len(field)]
			if len(results[c.id]) < round {
				continue
			}
			t, err := b.freshTurn(r, c)
			if err != nil {
				failures = append(failures, fmt.Errorf("%s: %w", c.label, err))
				delete(results, c.id)
				continue
			}
			results[c.id] = append(results[c.id], t)
			log.Printf("%s %d/%d  %-12s %7.0f/s  %6.2f µs  server %3.0f%%  generator %3.0f%%  wrong %d  lost %d",
				r.name, round+1, b.rounds, c.id, t.rate(), t.micros(), 100*t.serverBusy(), 100*t.loadBusy(), t.wrong, t.lost)
		}
	}
	return results, errors.Join(failures...)
}

func (b *bench) freshTurn(r race, c contender) (turn, error) {
	p, err := b.start(c, r.data)
	if err != nil {
		return turn{}, err
	}
	defer p.Stop()
	g, err := b.warm(p, r.load(c), r.warmUp)
	if err != nil {
		return turn{}, p.Explain(err)
	}
	defer g.close()
	if c.steered {
		if err := b.rest(g, r.warmUp); err != nil {
			return turn{}, p.Explain(err)
		}
	}
	run := g.run
	if r.drive != nil {
		run = func(queries int, limit time.Duration) (tally, error) { return r.drive(g.workload, queries, limit) }
		if _, err := run(r.warmUp, startLimit); err != nil {
			return turn{}, p.Explain(err)
		}
	}
	t, err := b.measure(r, c, p, run)
	return t, p.Explain(err)
}

// rest lets two things pass that happen once. activedns writes down the first
// answer for each name in use, at 2,000 a second. And its monitor takes this
// network's instant handshakes for a proxy's, which renews every template.
func (b *bench) rest(g *generator, queries int) error {
	const proxyNoticed = 12 * time.Second
	time.Sleep(max(2*time.Second+time.Duration(b.names)*time.Second/2000, proxyNoticed))
	_, err := g.run(queries, startLimit)
	return err
}

// warm returns a generator that has sent its first queries.
func (b *bench) warm(p *process, load workload, queries int) (*generator, error) {
	if _, err := p.await(load); err != nil {
		return nil, err
	}
	g, err := newGenerator(listenAddr, load, b.window)
	if err != nil {
		return nil, err
	}
	t, err := g.run(queries, startLimit)
	if err == nil && t.right < queries*99/100 {
		err = fmt.Errorf("of %d queries to warm it, %d were answered wrongly and %d lost", queries, t.wrong, t.lost)
	}
	if err != nil {
		g.close()
		return nil, err
	}
	return g, nil
}

func (b *bench) measure(r race, c contender, p *process, run func(int, time.Duration) (tally, error)) (t turn, err error) {
	mallocs, profiled := func() (float64, error) { return 0, nil }, func() error { return nil }
	if c.ours() {
		mallocs = func() (float64, error) { return memStat("Mallocs", false) }
	}
	before, err := mallocs()
	if err != nil {
		return t, err
	}
	if c.ours() {
		profiled = b.profile(r.name+"-"+c.id, b.turn)
	}
	asked := &r.authority.asked[zoneTier]
	t.server, t.load, t.upstream = p.cpu(), cpuTime(os.Getpid()), asked.Load()
	t.tally, err = run(math.MaxInt32/2, b.turn)
	t.server, t.load, t.upstream = p.cpu()-t.server, cpuTime(os.Getpid())-t.load, asked.Load()-t.upstream
	after, afterErr := mallocs()
	t.mallocs = after - before
	if err == nil && t.right == 0 {
		err = errors.New("no answer was right")
	}
	err = errors.Join(err, afterErr, profiled())
	if err == nil && b.profilesWaits(c) {
		err = b.saveWaits(r.name)
	}
	return t, err
}

// tabulate adds the figures of a race to the report.
func (b *bench) tabulate(field []contender, results map[string]turns) {
	b.row("Server", "Answers a second", "CPU for each, µs", "Its core busy", "Generator's core busy", "Queries to zones for each", "Wrong", "Lost")
	b.rule()
	var limited []string
	for _, c := range field {
		all := results[c.id]
		if all == nil {
			continue
		}
		server, load := all.of(turn.serverBusy).median(), all.of(turn.loadBusy).median()
		b.row(c.title(), all.of(turn.rate).spread(0), all.of(turn.micros).spread(1), percent(server), percent(load),
			figure(all.of(turn.asked).median(), 2), count(all.sum().wrong), count(all.sum().lost))
		if server < saturated {
			limited = append(limited, c.label)
		}
	}
	if limited == nil {
		b.say("Every server kept its core over %s busy, so the generator was not the limit.", percent(saturated))
	}
	for _, label := range limited {
		b.say("**%s: its core was under %s busy, so the generator or other work limited the rate.** Go by its CPU time.", label, percent(saturated))
	}
}

// compare judges our rate against Unbound's, round by round.
func (b *bench) compare(what string, ours, theirs turns, least float64) {
	if ours == nil || theirs == nil {
		return
	}
	ratios := ours.of(turn.rate).over(theirs.of(turn.rate))
	text := fmt.Sprintf("%s times: %s against %s", ratios.spread(2),
		figure(ours.of(turn.rate).median(), 0), figure(theirs.of(turn.rate).median(), 0))
	if wrong := ours.sum().wrong; wrong > 0 {
		text += fmt.Sprintf(", with %s wrong answers", count(wrong))
	}
	b.judge(what, fmt.Sprintf("at least %.1f times Unbound", least), text, ratios.median() >= least && ours.sum().wrong == 0)
}
