// Package edge is where a query enters a server block and where its reply leaves. It
// assembles the pipeline of each block from its plugins, admits clients, settles and
// sends replies, tells the observers, and offers the fast lane what is under lease.
package edge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/groups"
	"github.com/activedns/activedns/internal/lane"
	"github.com/activedns/activedns/internal/listen"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/proxy"
	"github.com/activedns/activedns/internal/querylog"
	"github.com/activedns/activedns/internal/server/advice"
	"github.com/activedns/activedns/internal/service"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/plugin/internal/stock"
)

const (
	// pollEvery is how long the lane may go on with the old data of a hosts or zone
	// file that has been loaded anew, if no query has missed it since.
	pollEvery = 200 * time.Millisecond
	// linksEvery is how often our interfaces are read: addresses come and go.
	linksEvery = 30 * time.Second
)

// instance is one run of a Corefile.
type instance struct {
	c         *caddy.Controller
	now       func() time.Time
	lists     map[int]*groups.List  // by server block
	queryLogs map[int]*querylog.Log // likewise
	classes   *groups.Table
	replies   func() *lane.Cache // made when it is first needed
	noLane    string             // why there is none

	udpSizes      map[int]uint16           // by server block
	proxies       map[int]proxy.Trusted    // likewise
	ddr           map[int]DDR              // likewise
	proxiesAt     map[string]proxy.Trusted // by the address of a server
	designated    atomic.Pointer[[]designated]
	cookieOptions *Cookies
	lastOverload  atomic.Int64 // when a pipeline had no room for a query, in Unix nanoseconds
	busy          atomic.Int32 // queries that our own sockets have given it

	// These are set by assemble.
	stock.Distinctions
	blocks    []*block
	cookies   *pipeline.Cookies
	foreign   []caddy.GracefulServer
	resolving []int // the blocks whose clients have recursion
	pollers   []stock.Poller
	caches    []*stock.Cache
	stop      context.CancelFunc

	// These are guarded by running.
	lanes    []*lane.Lane
	released bool
}

type instanceKey struct{}

// hooked makes sure that CoreDNS calls assembleStarting, and only once.
var hooked sync.Once

// instanceOf is for the setup of a directive.
func instanceOf(c *caddy.Controller) *instance {
	if inst, ok := c.Get(instanceKey{}).(*instance); ok {
		return inst
	}
	inst := &instance{
		c: c, now: environ.Current().Now, replies: sync.OnceValue(lane.NewCache), classes: new(groups.Table),
		lists: map[int]*groups.List{}, queryLogs: map[int]*querylog.Log{}, udpSizes: map[int]uint16{},
		proxies: map[int]proxy.Trusted{}, proxiesAt: map[string]proxy.Trusted{}, ddr: map[int]DDR{},
	}
	c.Set(instanceKey{}, inst)
	// A dry run does not get this far, and so leaves nothing behind.
	hooked.Do(func() {
		caddy.RegisterParsingCallback(c.ServerType(), dnsserver.Directives[len(dnsserver.Directives)-1], assembleStarting)
	})
	// These come before those of the directives that queries still need.
	c.OnStartup(inst.start)
	c.OnRestartFailed(inst.releaseOthers)
	c.OnShutdown(inst.release)
	return inst
}

// Guard makes sure that the server block being set up is guarded, and returns its
// list of clients. With no line added, that admits the local networks.
func Guard(c *caddy.Controller) *groups.List {
	inst := instanceOf(c)
	if inst.lists[c.ServerBlockIndex] == nil {
		inst.lists[c.ServerBlockIndex] = new(groups.List)
	}
	return inst.lists[c.ServerBlockIndex]
}

// Groups returns those of the server block being set up, and those of the whole
// Corefile. It is for a directive that comes after clients.
func Groups(c *caddy.Controller) (ofBlock, ofAll []string) {
	lists := instanceOf(c).lists
	ofAll = []string{groups.Default}
	for _, list := range lists {
		ofAll = append(ofAll, list.Groups()...)
	}
	slices.Sort(ofAll)
	return cmp.Or(lists[c.ServerBlockIndex], new(groups.List)).Groups(), slices.Compact(ofAll)
}

// KnownGroups fails for a name that no clients line of the Corefile has.
func KnownGroups(c *caddy.Controller, names []string) error {
	_, known := Groups(c)
	for _, name := range names {
		if !slices.Contains(known, name) {
			return fmt.Errorf("no clients line has the group %q; there are %s", name, strings.Join(known, ", "))
		}
	}
	return nil
}

// LogQueries gives the server block being set up a query log.
func LogQueries(c *caddy.Controller, to *querylog.Log) {
	instanceOf(c).queryLogs[c.ServerBlockIndex] = to
}

// SetUDPSize bounds the replies over UDP of the server block being set up. Zero means the default.
func SetUDPSize(c *caddy.Controller, size uint16) { instanceOf(c).udpSizes[c.ServerBlockIndex] = size }

// TrustProxies has the listeners of the server block being set up believe some PROXY headers.
func TrustProxies(c *caddy.Controller, networks proxy.Trusted) {
	proxies := instanceOf(c).proxies
	proxies[c.ServerBlockIndex] = append(proxies[c.ServerBlockIndex], networks...)
}

// Classes returns those of the Corefile being set up.
func Classes(c *caddy.Controller) *groups.Table { return instanceOf(c).classes }

// TurnLaneOff keeps the fast lane out of the Corefile being set up.
func TurnLaneOff(c *caddy.Controller) { instanceOf(c).noLane = "the Corefile says fast_lane off" }

// assembleStarting runs once every directive of a Corefile has been set up.
func assembleStarting(starting caddy.Context) error {
	for _, other := range caddy.Instances() {
		other.StorageMu.RLock()
		inst, ok := other.Storage[instanceKey{}].(*instance)
		other.StorageMu.RUnlock()
		if ok && inst.c.Context() == starting {
			blocks, err := host.ServerBlocks(inst.c)
			if err != nil {
				return err
			}
			inst.assemble(blocks)
			for _, warning := range advice.Corefile(blocks) {
				clog.Warning(warning)
			}
			if slices.Contains(dnsserver.Directives, listen.Directive) {
				return inst.takeServers(other, blocks)
			}
		}
	}
	return nil
}

func (inst *instance) start() error {
	service.LastReload.Ended(nil)
	ctx, stop := context.WithCancel(context.Background())
	go clock.Every(ctx, linksEvery, inst.readLinks)
	if inst.noLane == "" {
		go clock.Every(ctx, lane.AgeEvery, inst.replies().Age)
	}
	for _, p := range inst.pollers {
		go clock.Every(ctx, pollEvery, p.Poll)
	}
	running.Lock()
	defer running.Unlock()
	inst.stop, running.instances = stop, append(running.instances, inst)
	return nil
}

func (inst *instance) readLinks() {
	addrs, _ := net.InterfaceAddrs() // with none, only the fixed ranges are local
	inst.classes.Update(addrs)
}

// releaseOthers ends an instance that failed to replace this one, and is never told.
func (inst *instance) releaseOthers() error {
	service.LastReload.Ended(errors.New("see the log"))
	running.Lock()
	defer running.Unlock()
	running.forget(func(other *instance) bool { return other != inst })
	return nil
}
