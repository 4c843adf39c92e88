package recursor

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

// starving is a network on a host that may be out of descriptors.
type starving struct {
	*world
	starved atomic.Bool
}

func (s *starving) Exchange(ctx context.Context, to dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	if s.starved.Load() {
		return nil, fmt.Errorf("%w: %w", dnsclient.ErrUnsent, syscall.EMFILE)
	}
	return s.world.Exchange(ctx, to, query)
}

func TestALackOfDescriptorsIsNotBlamedOnTheInternet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := &starving{world: newWorld(t)}
		r := New(Config{Network: network, Hints: []dns.RR{record(".", "ns. A "+rootAddr)}, NoValidation: true})
		defer r.Close()
		network.starved.Store(true)
		for i := range 10 {
			reply := r.Resolve(t.Context(), question(fmt.Sprintf("h%d.plain.example. A", i)).SetEdns0(1232, false))
			if !strings.Contains(reply.String(), "out of file descriptors") || r.Problem() != "" {
				t.Fatalf("the problem is %q, and the reply\n%v", r.Problem(), reply)
			}
			time.Sleep(time.Second)
		}
		network.starved.Store(false)
		time.Sleep(10 * time.Second)
		if reply := r.Resolve(t.Context(), question("www.plain.example. A")); len(reply.Answer) != 1 {
			t.Errorf("afterwards it gets\n%v", reply)
		}
	})
}
