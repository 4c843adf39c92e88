package transfer

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"
)

const zone = "campus.test."

var (
	first  = netip.MustParseAddrPort("198.18.0.1:53")
	second = netip.MustParseAddrPort("198.18.0.2:53")
)

// records reads a short form: a number is the SOA with that serial, and a word is a
// name in the zone.
func records(text string) (rrs []dns.RR) {
	for word := range strings.FieldsSeq(text) {
		line := word + " 60 A 192.0.2.1"
		if word[0] <= '9' {
			line = "@ 60 SOA ns hostmaster " + word + " 600 60 3600 60"
		}
		if rr, ok := dns.NewZoneParser(strings.NewReader(line), zone, "").Next(); ok {
			rrs = append(rrs, rr)
		}
	}
	return rrs
}

// names is a consumer that keeps the owners of the records.
type names struct {
	mu          sync.Mutex
	held, draft map[string]bool
	refusal     error
}

func (n *names) Begin(kind Kind) {
	if n.draft != nil {
		panic("the last transfer was neither committed nor aborted")
	}
	n.draft = map[string]bool{}
	if kind == Difference {
		maps.Copy(n.draft, n.held)
	}
}

func (n *names) Add(rr dns.RR) error {
	n.draft[rr.Header().Name] = true
	return nil
}

func (n *names) Delete(rr dns.RR) error {
	if !n.draft[rr.Header().Name] {
		return errors.New("no such record")
	}
	delete(n.draft, rr.Header().Name)
	return nil
}

func (n *names) Commit(*dns.SOA) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.refusal == nil {
		n.held, n.draft = n.draft, nil
	}
	return n.refusal
}

func (n *names) Abort() { n.draft = nil }

func (n *names) String() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return strings.ReplaceAll(strings.Join(slices.Sorted(maps.Keys(n.held)), " "), "."+zone, "")
}

// script is a primary's reply to each type of query, in the form of records. A bar
// ends a message. It may also be an rcode, or end in "..." (repeat) or "wait".
type script map[uint16]string

// primaries is a network of scripted servers.
type primaries struct {
	mu      sync.Mutex
	scripts map[netip.AddrPort]script
	asked   []string
	pack    func(query, reply *dns.Msg, i int) []byte // if not as it is
}

func (p *primaries) set(at netip.AddrPort, s script) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.scripts == nil {
		p.scripts = map[netip.AddrPort]script{}
	}
	p.scripts[at] = s
}

// questions returns the types that were asked since the last call.
func (p *primaries) questions() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	asked := strings.Join(p.asked, " ")
	p.asked = nil
	return asked
}

func (p *primaries) dial(_ context.Context, to netip.AddrPort) (net.Conn, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.scripts[to] == nil {
		return nil, fmt.Errorf("connection refused")
	}
	ours, theirs := net.Pipe()
	go p.serve(&dns.Conn{Conn: theirs}, p.scripts[to])
	return ours, nil
}

func (p *primaries) serve(conn *dns.Conn, s script) {
	defer conn.Close()
	query := new(dns.Msg)
	if packet, err := conn.ReadMsgHeader(nil); err != nil || query.Unpack(packet) != nil {
		return
	}
	p.mu.Lock()
	p.asked = append(p.asked, dns.TypeToString[query.Question[0].Qtype])
	p.mu.Unlock()
	messages := strings.Split(s[query.Question[0].Qtype], "|")
	for i := 0; i < len(messages); i++ {
		switch messages[i] {
		case "wait":
			_, _ = conn.ReadMsg()
			return
		case "...":
			i--
		}
		reply := new(dns.Msg).SetRcode(query, dns.StringToRcode[messages[i]])
		reply.Authoritative = true
		if reply.Rcode == dns.RcodeSuccess {
			reply.Answer = records(messages[i])
		}
		packet, _ := reply.Pack()
		if p.pack != nil {
			packet = p.pack(query, reply, i)
		}
		if _, err := conn.Write(packet); err != nil {
			return
		}
	}
}

// holding returns a follower whose consumer has serial 1, with the name a.
func holding(p *primaries, config Config) (*Follower, *names) {
	n := &names{held: map[string]bool{"a." + zone: true}}
	config.Zone, config.Dial, config.SOA = "Campus.Test", p.dial, records("1")[0].(*dns.SOA)
	if config.Primaries == nil {
		config.Primaries = []netip.AddrPort{first}
	}
	f := New(config, n)
	f.state.Confirmed = f.config.Now()
	return f, n
}

func run(t *testing.T, f *Follower) {
	var running sync.WaitGroup
	running.Go(func() { f.Run(t.Context()) })
	t.Cleanup(running.Wait)
}

func says(err error, cause string) bool {
	return err == nil && cause == "" || err != nil && cause != "" && strings.Contains(err.Error(), cause)
}
