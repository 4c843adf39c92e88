//go:build linux

package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
)

// manyThreads is those of a large server. On two cores they still meet at every lock
// that they share.
const manyThreads = 32

// moreCores measures what a second core adds. The generator must share it.
func moreCores(b *bench) error {
	two, many, peer := cached, cached, unbound
	two.id, two.label, two.threads = "two", "activedns, two cores", 2
	many.id, many.label, many.threads = "many", "activedns, 32 threads on two cores", manyThreads
	peer.id, peer.label, peer.threads = "unbound-two", "Unbound, two cores", 2
	peer.config = strings.Replace(peer.config, "num-threads: 1", "num-threads: 2", 1)
	field := []contender{cached, two, many, unbound, peer}
	field[0].label = "activedns"

	r, stop, err := b.hotRace("cores-hot")
	if err != nil {
		return err
	}
	defer stop()
	hits, hotErr := b.compete(r, field)
	b.section("Two cores, hot")
	b.tabulate(field, hits)

	r.name, r.warmUp = "cores-cold", b.names
	r.load = func(contender) workload { return unique(r.authority.world, b.names) }
	misses, coldErr := b.compete(r, field)
	b.section("Two cores, cold")
	b.tabulate(field, misses)
	return errors.Join(hotErr, coldErr)
}

// saveWaits writes the profile of the time that goroutines have waited, for locks and all else.
func (b *bench) saveWaits(name string) error {
	data, err := pprof("block")
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(b.profiles, name+".waits"), data, 0o644)
}

func (b *bench) profilesWaits(c contender) bool { return b.profiles != "" && c.threads == manyThreads }
