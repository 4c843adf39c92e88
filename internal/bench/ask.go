package bench

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/dnsname"
)

// maxUnheard is how many queries a resolver gets that has never replied.
const maxUnheard = 20

// A lack is why an answer cannot be compared.
type lack string

const (
	noReply       lack = "no_reply"
	errorReply    lack = "error_reply"
	noSuchName    lack = "no_such_name"
	noAddress     lack = "no_address"
	notAllowed    lack = "address_not_allowed"
	silentAddress lack = "address_silent"
	unsentProbe   lack = "probe_unsent"
)

var lackTexts = map[lack]string{
	noReply:       "no reply",
	errorReply:    "SERVFAIL, REFUSED or another error",
	noSuchName:    "NXDOMAIN",
	noAddress:     "no address",
	notAllowed:    "a private or special-purpose address, which only --allow lets it probe",
	silentAddress: "an address that answers neither ping nor TCP",
	unsentProbe:   "an address to which this host can send no probe",
}

var (
	errNoAddr  = errors.New("its name has no address")
	errTimeout = errors.New("timed out")
)

type resolver struct {
	dnsclient.Labelled
	pace     *clock.Pacer
	heard    atomic.Bool
	failures atomic.Int64
	failure  atomic.Pointer[error] // the latest
}

func (r *run) ask(ctx context.Context, to *resolver, name string) answer {
	if !to.heard.Load() && to.failures.Load() >= maxUnheard || to.pace.Wait(ctx) != nil {
		return answer{lack: noReply}
	}
	qtype := dns.TypeA
	if r.IPv6 {
		qtype = dns.TypeAAAA
	}
	reply, took, err := r.exchange(ctx, to.Server, dnsclient.NewQuery(name, qtype))
	if err != nil {
		if errors.Is(err, context.DeadlineExceeded) {
			err = errTimeout
		}
		if ctx.Err() == nil {
			to.failures.Add(1)
			to.failure.Store(&err)
		}
		return answer{lack: noReply}
	}
	to.heard.Store(true)
	switch addr := firstAddr(reply, name+".", qtype); {
	case reply.Rcode == dns.RcodeNameError:
		return answer{took: took, lack: noSuchName}
	case reply.Rcode != dns.RcodeSuccess:
		return answer{took: took, lack: errorReply}
	case !addr.IsValid():
		return answer{took: took, lack: noAddress}
	default:
		return answer{took: took, addr: addr}
	}
}

// exchange times an encrypted query from when its connection is ready, as clients
// keep theirs open. The retry of a truncated reply counts in full. Silence gets no
// second try, which would find the cache warm.
func (r *run) exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, time.Duration, error) {
	if !server.Addr.Addr().IsValid() {
		return nil, 0, errNoAddr
	}
	ctx, cancel := context.WithTimeout(ctx, dnsclient.StubWait)
	defer cancel()
	var began atomic.Pointer[time.Time]
	begin := func() { began.Store(new(r.Clock.Now())) }
	begin()
	if server.Transport != dnsclient.UDP {
		ctx = dnsclient.WithGate(ctx, begin)
	}
	reply, err := dnsclient.RetryTruncated(server, func(server dnsclient.Server) (*dns.Msg, error) { return r.DNS.Exchange(ctx, server, query) }, nil)
	return reply, r.Clock.Now().Sub(*began.Load()), err
}

// firstAddr returns the address that a client would connect to: the first at the
// end of the CNAMEs, in whatever order the records come.
func firstAddr(reply *dns.Msg, name string, qtype uint16) netip.Addr {
	for range dnsname.MaxAliases {
		next := ""
		for _, rr := range reply.Answer {
			if !strings.EqualFold(rr.Header().Name, name) {
				continue
			}
			if alias, ok := rr.(*dns.CNAME); ok {
				next = alias.Target
			} else if rr.Header().Rrtype == qtype {
				return dnsclient.Address(rr).Unmap()
			}
		}
		name = next
	}
	return netip.Addr{}
}
