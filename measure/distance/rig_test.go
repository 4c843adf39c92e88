package distance

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/pipeline"
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// at returns the address of a place that a test calls by one letter.
func at(letter byte) string { return fmt.Sprintf("10.0.%d.1", letter) }

// rig is a resolver with CDNs that answer as a test has drawn them.
type rig struct {
	Config
	answers map[string]string
	// tamper may change a reply, or fail in its place.
	tamper func(server dnsclient.Server, query, reply *dns.Msg) error

	mu    sync.Mutex
	asked []string // as "pO": provider p, on behalf of O
}

// draw takes providers such as "p q=voter". An answer "pO>AB/20" says that p
// gives O the replicas A and B, with the scope /20 in place of the usual /24.
func draw(providers, answers string) *rig {
	r := &rig{answers: map[string]string{}}
	r.Config = Config{Network: r, Clock: clock.NewSimulated(epoch), Rate: 10, Rounds: 25, CacheAge: time.Hour}
	r.Resolver.Addr = netip.MustParseAddrPort("192.0.2.53:53")
	for p := range strings.FieldsSeq(providers) {
		r.Providers = append(r.Providers, p[:1]+".test"+p[1:])
	}
	for answer := range strings.FieldsSeq(answers) {
		r.answers[answer[:2]] = answer[3:]
	}
	return r
}

func (r *rig) Exchange(_ context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	name, reply := query.Question[0].Name, new(dns.Msg).SetReply(query)
	key, echo := name[:1]+"-", new(dns.EDNS0_SUBNET)
	if options := query.IsEdns0().Option; len(options) > 0 {
		*echo = *options[0].(*dns.EDNS0_SUBNET)
		key = name[:1] + string(echo.Address[echo.SourceNetmask/8-1])
		reply.SetEdns0(pipeline.UDPSize, false).IsEdns0().Option = []dns.EDNS0{echo}
	}
	replicas, scope, _ := strings.Cut(r.answers[key], "/")
	echo.SourceScope = 24
	if scope != "" {
		bits, _ := strconv.Atoi(scope)
		echo.SourceScope = uint8(bits)
	}
	for _, letter := range []byte(replicas) {
		record, _ := dns.NewRR(name + " A " + at(letter))
		reply.Answer = append(reply.Answer, record)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.asked = append(r.asked, key)
	if r.tamper != nil {
		if err := r.tamper(server, query, reply); err != nil {
			return nil, err
		}
	}
	return reply, nil
}

// rank ranks the places with the given letters from O.
func (r *rig) rank(t *testing.T, letters string) *Result {
	t.Helper()
	var hosts []string
	for _, letter := range []byte(letters) {
		hosts = append(hosts, at(letter))
	}
	r.asked = nil
	result, err := Rank(t.Context(), r.Config, at('O'), hosts)
	if err != nil {
		t.Fatal(err)
	}
	if result.Queries != len(r.asked) {
		t.Errorf("%d queries were counted, and %d sent", result.Queries, len(r.asked))
	}
	return result
}

func (r *rig) times(key string) int {
	return len(slices.DeleteFunc(slices.Clone(r.asked), func(asked string) bool { return asked != key }))
}

// route spells a chain and its length, as in "AD 16".
func route(h Host) string {
	var letters []byte
	for _, hop := range h.Chain {
		letters = append(letters, hop.Subnet.Addr().AsSlice()[hop.Subnet.Bits()/8-1])
	}
	return fmt.Sprintf("%s %d", letters, h.Length)
}

func textOf(t *testing.T, r *Result) string {
	t.Helper()
	var text strings.Builder
	if err := r.Report().WriteText(&text); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got the error %v, want one with %q", err, part)
	}
}
