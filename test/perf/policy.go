//go:build linux

package main

import (
	"bufio"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
)

// lastListed is a site that exists and that no load asks for. It shows whether a list is in force.
func lastListed() string { return siteName(mixNames) }

// listedName is as long and as scattered as those of published lists, and every third has a host's label.
func listedName(i int) string {
	n := rand.New(rand.NewPCG(uint64(i), 0)).Uint64()
	return fmt.Sprintf("%s%s.%s", [...]string{"ads.", "", ""}[i%3], strconv.FormatUint(n, 36), [...]string{"com", "net", "org", "info"}[n%4])
}

// withList writes a list of so many names, and returns the servers that have it.
func (b *bench) withList(names int) (ours, peer contender, err error) {
	for file, line := range map[string]string{"list": "%s\n", "list.conf": "local-zone: %s. always_nxdomain\n"} {
		err = errors.Join(err, writeLines(filepath.Join(b.dir, file), names, func(i int) string {
			if i == names-1 {
				return fmt.Sprintf(line, lastListed())
			}
			return fmt.Sprintf(line, listedName(i))
		}))
	}
	ours, peer = cached, unbound
	ours.lines = "policy blocked {\nlist ../list\n}"
	peer.config += "server:\ninclude: \"$DIR/../list.conf\"\n"
	return ours, peer, err
}

func writeLines(path string, n int, line func(int) string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(file)
	for i := range n {
		_, _ = out.WriteString(line(i)) // Flush has the error
	}
	return errors.Join(out.Flush(), file.Close())
}

// policy measures hot answers beside a long list, with the query log on.
func policy(b *bench) error {
	r, stop, err := b.hotRace("policy")
	if err != nil {
		return err
	}
	defer stop()
	ours, peer, err := b.withList(b.listed)
	if err != nil {
		return err
	}
	ours.lines += "\nquerylog $DIR/queries {\nrotate 100MB 1\n}"
	oursSteered := steered
	oursSteered.lines = ours.lines
	field := []contender{ours, oursSteered, peer}
	results, err := b.compete(r, field)
	b.section("Hot answers with a list and the query log")
	b.tabulate(field, results)
	for _, c := range field[:2] {
		b.compare("Hot answers a second with a list and the log, "+c.id, results[c.id], results[peer.id], 1.2)
	}
	return err
}

// lists measures what a list adds to a server's start and to its memory.
func lists(b *bench) error {
	r, stop, err := b.hotRace("lists")
	if err != nil {
		return err
	}
	defer stop()
	b.section("Long lists")
	b.row("Server", "Names", "Added to the start, s", "Added memory, MB")
	b.rule()
	for _, times := range []int{1, 10} {
		ours, peer, err := b.withList(times * b.listed)
		if err != nil {
			return err
		}
		var added [2]cost
		for i, pair := range [][2]contender{{cached, ours}, {unbound, peer}} {
			bare, bareErr := b.cost(r, pair[0])
			full, err := b.cost(r, pair[1])
			if err := errors.Join(bareErr, err); err != nil {
				return err
			}
			if bare.blocks || !full.blocks {
				return fmt.Errorf("the list makes no difference to %s", pair[0].label)
			}
			added[i] = cost{seconds: full.seconds - bare.seconds, megabytes: full.megabytes - bare.megabytes}
			b.row(pair[0].title(), count(times*b.listed), figure(added[i].seconds, 2), figure(added[i].megabytes, 0))
		}
		millions := float64(times*b.listed) / 1e6
		b.judge("A list of "+count(times*b.listed)+" names", fmt.Sprintf("at most %.0f MB and %.0f s", 40*millions, 2*millions),
			fmt.Sprintf("%s; Unbound, %s", added[0], added[1]), added[0].megabytes <= 40*millions && added[0].seconds <= 2*millions)
	}
	return nil
}

// cost is the time to a server's first answer, and its resident memory once it is idle.
type cost struct {
	seconds, megabytes float64
	blocks             bool
}

func (f cost) String() string {
	return figure(f.megabytes, 0) + " MB and " + figure(f.seconds, 2) + " s"
}

func (b *bench) cost(r race, c contender) (cost, error) {
	p, err := b.start(c, r.data)
	if err != nil {
		return cost{}, err
	}
	defer p.Stop()
	took, err := p.await(r.load(c))
	if err != nil {
		return cost{}, p.Explain(err)
	}
	_, err = p.settle()
	return cost{took.Seconds(), p.memory("VmRSS"), blocks(lastListed())}, err
}
