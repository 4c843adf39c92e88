//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/activedns/activedns/internal/bench"
	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire"
	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/test/internal/harness"
)

const (
	warmUpRate  = 20 // names a second
	warmUpLimit = 1024
	startTries  = 600
	startGap    = 100 * time.Millisecond
)

// A contest is the comparison in one world.
type contest struct {
	world
	options
	truth        *simnet.World
	program, dir string
	network      *wire.Net
	files        wire.Files
	contenders   []contender

	// What it found:
	empty, settled *measurement // before and after the warm-up
	warmUps        map[string]*tally
}

// A measurement is one run of activedns bench.
type measurement struct {
	bench.Result
	answers []answer
}

func newContest(w world, opts options, program, dir string) *contest {
	return &contest{world: w, options: opts, truth: w.generate(opts), program: program, dir: dir, warmUps: map[string]*tally{}}
}

func (c *contest) run(ctx context.Context) (err error) {
	c.network, err = wire.Start(c.truth)
	if err != nil {
		return err
	}
	defer c.network.Close()
	if err := os.Mkdir(c.dir, 0o750); err != nil {
		return err
	}
	c.files, err = c.network.WriteFiles(c.dir)
	if err != nil {
		return err
	}
	c.contenders = contenders(c.truth, c.files, c.program)
	for _, one := range c.contenders {
		if one.line == nil {
			continue
		}
		p, err := c.start(ctx, one)
		if err != nil {
			return fmt.Errorf("%s: %w", one.title, err)
		}
		defer p.Stop()
	}
	c.empty, err = c.measure(ctx, "empty")
	if err != nil {
		return err
	}
	if err := c.warmUp(ctx); err != nil {
		return err
	}
	c.settled, err = c.measure(ctx, "settled")
	return err
}

// start waits for a reply to a name that is none of the world's, and that
// teaches a recursor nothing.
func (c *contest) start(ctx context.Context, one contender) (p *harness.Process, err error) {
	dir := filepath.Join(c.dir, one.id)
	if err := errors.Join(os.Mkdir(dir, 0o750), os.WriteFile(filepath.Join(dir, "config"), []byte(one.config), 0o600)); err != nil {
		return nil, err
	}
	if err := c.network.Inside(func() error { p, err = harness.Start(dir, one.line...); return err }); err != nil {
		return nil, err
	}
	for range startTries {
		_, err = c.ask(ctx, one, "ready.invalid")
		if err == nil {
			return p, nil
		}
		select {
		case <-time.After(startGap):
			continue
		case <-p.Exited:
			err = errors.New("it exited")
		case <-ctx.Done():
		}
		break
	}
	p.Stop()
	return nil, p.Explain(err)
}

func (c *contest) ask(ctx context.Context, to contender, name string) (*dns.Msg, error) {
	conn, err := c.network.Dial(ctx, "udp", to.addr.String())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	client := dns.Client{Timeout: dnsclient.StubWait}
	reply, _, err := client.ExchangeWithConnContext(ctx, dnsclient.NewQuery(name, dns.TypeA), &dns.Conn{Conn: conn})
	return reply, err
}

// warmUp sends every contender the same queries at the same moments.
func (c *contest) warmUp(ctx context.Context) error {
	log.Printf("%s: warming up for %d s", c.title, c.rounds*c.names/warmUpRate)
	for _, one := range c.contenders {
		c.warmUps[one.id] = new(tally)
	}
	var mu sync.Mutex
	var asking errgroup.Group
	asking.SetLimit(warmUpLimit)
	names, pace := c.truth.Names(), clock.NewPacer(clock.System{}, warmUpRate)
	for i := 0; i < c.rounds*len(names) && pace.Wait(ctx) == nil; i++ {
		name := names[i%len(names)]
		for _, one := range c.contenders {
			asking.Go(func() error {
				if reply, err := c.ask(ctx, one, name); err == nil {
					mu.Lock()
					defer mu.Unlock()
					c.warmUps[one.id].add(c.truth, name, dnsclient.Addresses(reply, dns.TypeA)...)
				}
				return nil
			})
		}
	}
	return errors.Join(asking.Wait(), ctx.Err())
}

// measure runs the built program's bench on the campus, as an operator would.
func (c *contest) measure(ctx context.Context, stage string) (*measurement, error) {
	log.Printf("%s: measuring, %s", c.title, stage)
	path := filepath.Join(c.dir, stage)
	args := []string{
		"bench", "--json", "--csv", path + ".csv", "--html", path + ".html", "--names", c.files.Names, "--limit", fmt.Sprint(c.names),
		"--ca", c.files.CA, "--allow", strings.Join(simnet.AllowArgs(), ","),
	}
	for _, one := range c.contenders {
		args = append(args, "--resolver", one.id+"="+one.addr.String())
	}
	var stdout, stderr bytes.Buffer
	cmd := testenv.Command(c.program, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := c.network.Inside(cmd.Start); err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() })()
	if err := cmd.Wait(); err != nil {
		return nil, fmt.Errorf("bench: %w\n%s", errors.Join(ctx.Err(), err), &stderr)
	}
	m := new(measurement)
	err := json.Unmarshal(stdout.Bytes(), &m.Result)
	if err != nil {
		return nil, err
	}
	if len(m.Failed) > 0 {
		return nil, errors.New(m.Failed[0].String())
	}
	m.answers, err = readAnswers(path + ".csv")
	return m, err
}
