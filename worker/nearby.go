package worker

import (
	"cmp"
	"hash/fnv"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/subnet"
)

const (
	// maxNearby bounds the networks that are kept for one family.
	maxNearby = 16
	// The nearest few come first in every walk. The rest take turns, since some are
	// anycast, and near us for no CDN's map.
	alwaysNearby = 2
)

// nearby is the networks of the nearest replicas, of whatever name.
type nearby struct {
	mu  sync.Mutex
	all []neighbour // one for each /24 or /48, the nearest first
}

type neighbour struct {
	addr netip.Addr
	rtt  time.Duration
	seen time.Time
}

func (n *nearby) note(addr netip.Addr, rtt time.Duration, now time.Time, life time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	network := subnet.Of(addr)
	n.all = slices.DeleteFunc(n.all, func(other neighbour) bool {
		return network.Contains(other.addr) || now.Sub(other.seen).Abs() > life
	})
	i, _ := slices.BinarySearchFunc(n.all, rtt, func(other neighbour, rtt time.Duration) int { return cmp.Compare(other.rtt, rtt) })
	n.all = slices.Insert(n.all, i, neighbour{addr, rtt, now})
	n.all = n.all[:min(len(n.all), maxNearby)]
}

// pick returns an address in each network, in another order for each name and cycle.
func (n *nearby) pick(name string, cycle int64) []netip.Addr {
	n.mu.Lock()
	defer n.mu.Unlock()
	addrs := make([]netip.Addr, len(n.all))
	for i, neighbour := range n.all {
		addrs[i] = neighbour.addr
	}
	hash := fnv.New64a()
	hash.Write([]byte(name))
	rest := addrs[min(alwaysNearby, len(addrs)):]
	rand.New(rand.NewPCG(hash.Sum64(), uint64(cycle))).Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
	return addrs
}
