package listen

import (
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/quic-go/quic-go"

	"github.com/activedns/activedns/internal/listen/listentest"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/testenv"
)

const member, stranger = "127.0.0.1", "127.0.9.1"

var (
	connected = listentest.Ways[1:]
	quick     = listentest.Query("quick.", dns.TypeA)
	slow      = listentest.Query("slow.", dns.TypeA)
	large     = listentest.Query("large.", dns.TypeTXT)
)

// rig is one listener. Its handler holds "slow." back until it is released.
type rig struct {
	*testing.T
	*Listener
	way     string
	service Service
	waiting atomic.Int32
	gate    chan struct{}
	release func()
}

func (r *rig) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	reply := new(dns.Msg).SetReply(query)
	switch query.Question[0].Name {
	case "slow.":
		r.waiting.Add(1)
		<-r.gate
	case "large.":
		text := slices.Repeat([]string{strings.Repeat("x", 250)}, 240)
		reply.Answer = []dns.RR{&dns.TXT{Hdr: dns.RR_Header{Name: "large.", Rrtype: dns.TypeTXT, Ttl: 60}, Txt: text}}
	case "missing.":
		soa, _ := dns.NewRR(". 900 SOA ns root 1 1 1 1 30")
		reply.Ns = []dns.RR{soa}
	}
	_ = w.WriteMsg(reply)
}

func each(t *testing.T, ways []string, change func(*Settings, *Service), test func(*rig)) {
	for _, way := range ways {
		t.Run(way, func(t *testing.T) {
			r := &rig{T: t, way: way, gate: make(chan struct{})}
			r.release = sync.OnceFunc(func() { close(r.gate) })
			r.service = Service{
				Handler: r, MaxSize: pipeline.UDPSize, MaxConnections: DefaultMaxConnections, Replied: func(int) {}, Warn: func(string) {},
				Admits: func(addr netip.Addr) bool { return addr.As4()[2] != 9 },
			}
			scheme := map[string]Scheme{"udp": DNS, "tcp": DNS, "tls": TLS, "http1": HTTPS, "http2": HTTPS, "quic": QUIC, "http3": HTTPS3}[way]
			if scheme != DNS {
				cert, _ := tls.X509KeyPair(listentest.PEM(), listentest.PEM())
				r.service.TLS = &tls.Config{Certificates: []tls.Certificate{cert}}
			}
			settings := Settings{Scheme: scheme, Read: time.Minute, Write: time.Minute, Idle: time.Minute, MaxStreams: DefaultMaxStreams}
			if change != nil {
				change(&settings, &r.service)
			}
			if way == "udp" || scheme == QUIC || scheme == HTTPS3 {
				r.Listener = Packets(must(net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(member)})), settings)
			} else {
				r.Listener = Streams(must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.ParseIP(member)})), settings)
			}
			r.Serve(new(r.service))
			t.Cleanup(func() {
				r.release()
				if !r.closing.Load() {
					r.Close()
				}
				testenv.Eventually(t, "all to be let go", func() bool {
					return held.Load() == 0 && busy.Load() == 0 && Connections(scheme)+sockets.Len()+strangers.Len() == 0
				})
			})
			test(r)
		})
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (r *rig) dial(from string) *listentest.Client {
	c := must(listentest.Dial(r.way, from, r.Addr().String()))
	r.Cleanup(c.Close)
	return c
}

func (r *rig) ask(c *listentest.Client, packet []byte) string {
	r.Helper()
	reply, err := c.Ask(packet)
	if err != nil {
		r.Fatal(err)
	}
	return reply.Question[0].Name
}

// begin sends slow queries, and returns where the outcome of each will be.
func (r *rig) begin(c *listentest.Client, n int) func() error {
	outcomes, before := make(chan error, n), r.waiting.Load()
	for range n {
		if c.HTTP == nil && c.QUIC == nil {
			_, _ = c.Conn.Write(listentest.Frame(slow))
			continue
		}
		go func() {
			_, err := c.Exchange(slow)
			outcomes <- err
		}()
	}
	testenv.Eventually(r.T, "the slow queries", func() bool { return r.waiting.Load() == before+int32(n) })
	return func() (err error) {
		for range n {
			if c.HTTP == nil && c.QUIC == nil {
				_, failed := c.Read()
				outcomes <- failed
			}
			err = errors.Join(err, <-outcomes)
		}
		return err
	}
}

func TestAQuickQueryPassesSlowOnes(t *testing.T) {
	each(t, []string{"tcp", "tls", "http2", "quic", "http3"}, nil, func(r *rig) {
		c := r.dial(member)
		replies := r.begin(c, 90)
		if got := r.ask(c, quick); got != "quick." {
			r.Errorf("the first reply is for %s", got)
		}
		r.release()
		if err := replies(); err != nil {
			r.Error(err)
		}
	})
}

func TestAConnectionServesMoreQueriesThanItHasStreams(t *testing.T) {
	each(t, connected, func(s *Settings, _ *Service) { s.MaxStreams = 4 }, func(r *rig) {
		c := r.dial(member)
		for range 30 {
			r.ask(c, large)
		}
	})
}

func TestTimeoutsSpareASlowAnswerAndEndAnIdleConnection(t *testing.T) {
	const short = time.Second
	each(t, []string{"tls", "http1", "http2"}, func(s *Settings, _ *Service) { s.Write, s.Idle = short, short }, func(r *rig) {
		replies := r.begin(r.dial(member), 1)
		time.Sleep(short * 5 / 4)
		r.release()
		if err := replies(); err != nil {
			r.Error(err)
		}
		testenv.Eventually(r.T, "the connection to end", func() bool { return r.clients.Len() == 0 })
	})
}

func TestAClientThatShutsItsSideStillGetsItsReplies(t *testing.T) {
	each(t, []string{"tcp", "tls"}, nil, func(r *rig) {
		c := r.dial(member)
		replies := r.begin(c, 2)
		for _, b := range listentest.Frame(slow) { // and one more, a byte at a time
			_, _ = c.Conn.Write([]byte{b})
		}
		_ = c.Conn.(interface{ CloseWrite() error }).CloseWrite()
		testenv.Eventually(r.T, "the third", func() bool { return r.waiting.Load() == 3 })
		r.release()
		_, third := c.Read()
		err := errors.Join(third, replies())
		if _, end := c.Read(); err != nil || !errors.Is(end, io.EOF) {
			r.Errorf("the replies give %v, and then %v", err, end)
		}
	})
}

func TestWhatIsNoQueryEndsAConnection(t *testing.T) {
	response := listentest.Query("quick.", dns.TypeA, func(m *dns.Msg) { m.Response = true })
	each(t, connected, nil, func(r *rig) {
		for _, junk := range [][]byte{nil, {0, 0, 0}, response} {
			if _, err := r.dial(member).Exchange(junk); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
				r.Errorf("%x gets %v", junk, err)
			}
		}
		r.ask(r.dial(member), quick)
	})
}

func TestTheLimitOfQueriesEndsAConnectionAfterItsReplies(t *testing.T) {
	each(t, []string{"tcp", "tls"}, func(s *Settings, _ *Service) { s.MaxQueries = 3 }, func(r *rig) {
		c, replies := r.dial(member), 0
		_, _ = c.Conn.Write(slices.Repeat(listentest.Frame(quick), 200))
		for _, err := c.Read(); err == nil; _, err = c.Read() {
			replies++
		}
		if replies != 3 {
			r.Errorf("%d replies came", replies)
		}
	})
}

func TestClientsThatNeverReadAreClosedAndHoldLittle(t *testing.T) {
	each(t, []string{"tcp", "tls"}, func(s *Settings, _ *Service) { s.Write = time.Second }, func(r *rig) {
		const deaf = 20
		before, most := testutil.ToFloat64(notReading), int64(0)
		for range deaf {
			_, _ = r.dial("127.0.1.1").Conn.Write(slices.Repeat(listentest.Frame(large), 500))
		}
		r.ask(r.dial(member), large)
		testenv.Eventually(r.T, "them to be closed", func() bool {
			most = max(most, held.Load())
			return testutil.ToFloat64(notReading) == before+deaf
		})
		if most > MaxHeld+2*deaf*fairHeld {
			r.Errorf("they held %d bytes", most)
		}
	})
}

func TestStrangersAreAnsweredButGetFewConnections(t *testing.T) {
	each(t, []string{"tcp"}, nil, func(r *rig) {
		r.ask(r.dial(stranger), quick)
		for i := range maxStrangers + 100 {
			r.dial(fmt.Sprint("127.0.9.", 2+i%2))
		}
		r.ask(r.dial(member), quick) // which is accepted after them all
		r.ask(r.dial("127.0.9.200"), quick)
		if n := r.others.Len(); n > maxStrangers || r.clients.Len() != 1 {
			r.Errorf("strangers hold %d connections", n)
		}
	})
}

func TestAtItsLimitAListenerMakesRoomAndSaysSo(t *testing.T) {
	each(t, connected, func(_ *Settings, s *Service) { s.MaxConnections = 4 }, func(r *rig) {
		first := r.dial("127.0.1.1")
		r.ask(first, quick)
		for range 3 {
			r.ask(r.dial("127.0.2.1"), quick)
		}
		r.ask(r.dial(member), quick)
		r.ask(first, quick)
		if said := strings.Join(r.Problems(), " "); r.clients.Len() != 4 || !strings.Contains(said, r.Addr().String()+" has reached its limit of 4") {
			r.Errorf("%d are open, and the problems are %q", r.clients.Len(), said)
		}
	})
}

func TestOneConnectionCannotTakeEveryPlace(t *testing.T) {
	each(t, []string{"tcp"}, nil, func(r *rig) {
		c := r.dial(member)
		replies := r.begin(c, maxOwn)
		_, _ = c.Conn.Write(listentest.Frame(slow))
		r.ask(r.dial(member), quick)
		if n := r.waiting.Load(); n != maxOwn {
			r.Errorf("%d of its queries are in progress", n)
		}
		r.release()
		_, last := c.Read()
		if err := errors.Join(last, replies()); err != nil {
			r.Error(err)
		}
	})
}

func TestClosingAnswersWhatIsInProgress(t *testing.T) {
	each(t, connected, nil, func(r *rig) {
		replies := r.begin(r.dial(member), 1)
		go func() {
			for !r.closing.Load() {
				time.Sleep(time.Millisecond)
			}
			r.release()
		}()
		r.Close()
		if err := replies(); err != nil {
			r.Error(err)
		}
	})
}

func TestANewServiceKeepsConnectionsUnlessItWantsCertificates(t *testing.T) {
	each(t, connected[1:], nil, func(r *rig) {
		c := r.dial(member)
		r.ask(c, quick)
		r.Serve(new(r.service))
		r.ask(c, quick)
		r.service.TLS.ClientAuth = tls.RequireAnyClientCert
		r.Serve(new(r.service))
		testenv.Eventually(r.T, "it to be ended", func() bool {
			_, err := c.Exchange(quick)
			return err != nil
		})
	})
}

func TestABurstOverUDPIsAnswered(t *testing.T) {
	testenv.NeedRoot(t) // or else net.core.rmem_max decides
	each(t, []string{"udp"}, nil, func(r *rig) {
		const burst = 3000
		unread := Packets(must(net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(member)})), r.Settings)
		defer unread.Close()
		c := must(net.Dial("udp", unread.Addr().String()))
		defer c.Close()
		for range burst {
			_, _ = c.Write(slow)
		}
		unread.Serve(new(r.service))
		testenv.Eventually(r.T, "every query", func() bool { return r.waiting.Load() == burst })
		r.release()
	})
}

func TestDoHByGET(t *testing.T) {
	each(t, []string{"http1", "http2", "http3"}, nil, func(r *rig) {
		c, missing := r.dial(member), listentest.Query("missing.", dns.TypeA)
		for target, want := range map[string]string{
			"/dns-query?dns=" + base64.RawURLEncoding.EncodeToString(large):      "200 max-age=60",
			"/dns-query?ct&dns=" + base64.URLEncoding.EncodeToString(missing):    "200 max-age=30",
			"/dns-query?dns=" + base64.RawURLEncoding.EncodeToString(quick):      "200 max-age=0",
			"/dns-query?dns=" + base64.RawURLEncoding.EncodeToString(quick[:14]): "400 ",
			"/dns-query?dns=*": "400 ",
			"/":                "404 ",
		} {
			response, err := c.HTTP.RoundTrip(must(http.NewRequest(http.MethodGet, "https://dns.test"+target, nil)))
			if err != nil {
				r.Fatal(err)
			}
			_, _ = io.Copy(io.Discard, response.Body)
			_ = response.Body.Close()
			if got := fmt.Sprint(response.StatusCode, " ", response.Header.Get("Cache-Control")); got != want {
				r.Errorf("%s gets %q, want %q", target, got, want)
			}
		}
	})
}

func TestDoQProtocolErrors(t *testing.T) {
	each(t, []string{"quic"}, nil, func(r *rig) {
		for _, change := range []func(*dns.Msg){
			func(m *dns.Msg) { m.Id = 1 },
			func(m *dns.Msg) {
				m.SetEdns0(512, false).IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_TCP_KEEPALIVE{Code: dns.EDNS0TCPKEEPALIVE}}
			},
		} {
			_, err := r.dial(member).Exchange(listentest.Query("quick.", dns.TypeA, change))
			if closed, ok := errors.AsType[*quic.ApplicationError](err); !ok || closed.ErrorCode != doqProtocolError {
				r.Errorf("got %v", err)
			}
		}
	})
}
