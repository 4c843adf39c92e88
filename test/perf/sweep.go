//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/activedns/activedns/internal/admin"
)

const (
	// perAddress is the target: ten minutes for 200,000.
	perAddress = 3 * time.Millisecond
	// verdictTime is how long the monitor may take from a miss to an eviction.
	verdictTime = 10 * time.Second
	// newNames keep the worker busy for longer than answer times are taken.
	newNames = 20_000
)

// scene is a table in which every proven address is another, and queries for some of its names.
type scene struct {
	*bench
	stock stock
	data  string
	load  workload
}

// sweep measures the monitor's sweep, and answer times with and without background work.
func sweep(b *bench) error {
	names := b.addresses / edgesPerName
	s := scene{bench: b, data: filepath.Join(b.dir, "sweep")}
	s.stock = stock{world: world{edges: names * edgesPerName}, names: names, unprovenV6: true}
	s.load = repeated(min(b.inUse, names), names, s.stock.near)
	a, stop, err := b.startWorld(s.stock.world)
	if err != nil {
		return err
	}
	defer stop()
	if err := s.stock.write(s.data); err != nil {
		return err
	}

	var idle, sweeping, cycling waits
	span := time.Duration(b.rounds) * b.turn
	err = s.play("", func(p *process) (err error) {
		_, err = p.settle()
		if err == nil {
			idle, err = timeAnswers(context.Background(), s.load, steadyGap, span)
		}
		return err
	})
	if err != nil {
		return err
	}
	err = s.play("monitor "+b.monitor.String(), func(p *process) (err error) {
		sweeping, err = s.watchSweep(p)
		return err
	})
	if err != nil {
		return err
	}
	// The cycle comes last, since it adds to the table.
	cycling, err = s.duringCycle(a, span)
	if err != nil {
		return err
	}

	b.judge("99th-percentile answer time", "reported beside an idle server's",
		fmt.Sprintf("idle %s ms, in a cycle %s ms, in a sweep %s ms", idle.at(0.99), cycling.at(0.99), sweeping.at(0.99)),
		idle.failed+cycling.failed+sweeping.failed == 0)
	b.row("Server", "Queries", "Median, ms", "99%, ms", "99.9%, ms", "Longest, ms", "Wrong or lost")
	b.rule()
	for i, w := range []waits{idle, cycling, sweeping} {
		b.row([]string{"Idle", "In a cycle", "In a sweep"}[i], count(len(w.times)), w.at(0.5), w.at(0.99), w.at(0.999), w.at(1), count(w.failed))
	}
	return nil
}

// play runs a server with more options, and calls act once its names are in use.
func (s scene) play(options string, act func(*process) error) error {
	c := steered
	c.options = options
	p, err := s.start(c, s.data)
	if err != nil {
		return err
	}
	defer p.Stop()
	g, err := s.warm(p, s.load, warmPasses*min(s.inUse, s.stock.names))
	if err != nil {
		return p.Explain(err)
	}
	g.close()
	return p.Explain(act(p))
}

func (s scene) watchSweep(p *process) (waits, error) {
	// The sweep is watched from outside, by the kernel's replies to its pings.
	echoes, err := net.ListenIP("ip4:icmp", nil)
	if err != nil {
		return waits{}, err
	}
	defer echoes.Close()
	_ = echoes.SetReadBuffer(4 << 20) // as much of that as the system allows
	began, target := p.began.Add(s.monitor), time.Duration(s.stock.edges)*perAddress
	if time.Now().After(began) {
		return waits{}, errors.New("the sweep began before the server was warm; raise -monitor")
	}
	log.Printf("sweep: %s addresses, from %v after the start", count(s.stock.edges), s.monitor)
	time.Sleep(time.Until(began))

	// A sweep that is late is followed for half as long again.
	limit := max(target*3/2, s.monitor) + verdictTime
	ctx, swept := context.WithCancel(context.Background())
	cpu, profiled := p.cpu(), s.profile("sweep", min(target/2, time.Minute))
	var pinged int
	var took time.Duration
	go func() {
		defer swept()
		pinged = countPinged(echoes, s.stock.edges, began.Add(limit))
		took, cpu = time.Since(began), p.cpu()-cpu
	}()
	w, err := timeAnswers(ctx, s.load, steadyGap, limit)
	if err != nil {
		return w, err
	}
	<-ctx.Done()
	time.Sleep(verdictTime)
	state, err := status()
	if err := errors.Join(err, profiled()); err != nil {
		return w, err
	}

	share, what := float64(cpu)/float64(took), "Sweep of "+count(s.stock.edges)+" addresses: "
	measured := figure(took.Seconds(), 1) + " s"
	if pinged < s.stock.edges {
		measured = fmt.Sprintf("only %s in %s", count(pinged), measured)
	}
	s.judge(what+"time", "inside "+figure(target.Seconds(), 1)+" s", measured, pinged == s.stock.edges && took <= target)
	s.judge(what+"CPU", "under half a core", percent(share)+" of a core, queries included", share < 0.5)
	s.judge(what+"false evictions", "none", count(state.Evictions), state.Evictions == 0)
	s.section("Sweep and answer times")
	s.say("With `monitor %v` and %s names in use, the sweep sent %s pings a second.",
		s.monitor, count(min(s.inUse, s.stock.names)), figure(float64(pinged)/took.Seconds(), 0))
	return w, nil
}

// countPinged counts the edges that answer a ping, until it has them all.
func countPinged(echoes *net.IPConn, all int, deadline time.Time) int {
	_ = echoes.SetReadDeadline(deadline)
	seen, packet := map[netip.Addr]bool{}, make([]byte, 1500)
	for len(seen) < all {
		n, from, err := echoes.ReadFromIP(packet)
		if err != nil {
			break
		}
		addr, _ := netip.AddrFromSlice(from.IP.To4())
		if n > 0 && ipv4.ICMPType(packet[0]) == ipv4.ICMPTypeEchoReply && edges.Contains(addr) && addr.As4()[3] <= edgesPerNetwork {
			seen[addr] = true
		}
	}
	return len(seen)
}

// duringCycle takes answer times while the worker measures names from a seed list.
func (s scene) duringCycle(a *authority, span time.Duration) (w waits, err error) {
	var list strings.Builder
	for i := range newNames {
		// They share few edges, so that the worker soon has its scores and gets to
		// the proofs, which cost the most.
		const distinct = 8
		fmt.Fprintln(&list, siteName(s.stock.names*(1+i/distinct)+i%distinct))
	}
	seed := filepath.Join(s.dir, "seed.txt")
	if err := os.WriteFile(seed, []byte(list.String()), 0o600); err != nil {
		return w, err
	}
	err = s.play("seed "+seed, func(*process) error {
		// The watch has the probes to itself at first.
		for until := time.Now().Add(startLimit); time.Now().Before(until); time.Sleep(time.Second) {
			if state, err := status(); err != nil || s.finished(state.Totals) > 0 {
				break
			}
		}
		asked := a.asked[resolverTier].Load()
		w, err = timeAnswers(context.Background(), s.load, steadyGap, span)
		if err != nil {
			return err
		}
		asked = a.asked[resolverTier].Load() - asked
		state, err := status()
		if err != nil {
			return err
		}
		finished := s.finished(state.Totals)
		if asked == 0 || finished <= 0 || !state.Measuring {
			return fmt.Errorf("the worker was not measuring while answer times were taken: it sent %d queries and finished %d names", asked, finished)
		}
		s.say("In the cycle, the worker sent the resolvers %s queries a second, and had finished %s names by the end.",
			figure(float64(asked)/(span+patience).Seconds(), 0), count(finished))
		return nil
	})
	return w, err
}

// finished returns how many names have been added to the table.
func (s scene) finished(t admin.Totals) int {
	return t.Names.Steered + t.Names.Unchanged - s.stock.names
}
