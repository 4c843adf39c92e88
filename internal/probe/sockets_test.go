package probe

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/testenv"
)

func addrOf(listener net.Listener) netip.AddrPort { return listener.Addr().(*net.TCPAddr).AddrPort() }

// site serves example.com, which the certificate of httptest names.
func site(t *testing.T, handler http.HandlerFunc) (netip.AddrPort, *x509.CertPool) {
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	return addrOf(server.Listener), roots
}

func TestHeadNamesUsAndFollowsNoRedirect(t *testing.T) {
	requests := make(chan *http.Request, 2)
	addr, roots := site(t, func(w http.ResponseWriter, r *http.Request) {
		requests <- r
		w.WriteHeader(http.StatusEarlyHints)
		w.Header().Set("Server", "edge\u009b"+strings.Repeat("x", 1000))
		http.Redirect(w, r, "https://WWW.Example.org.:8443/a", http.StatusFound)
	})
	sockets := &Sockets{Roots: roots, Contact: "https://noc.example.edu/"}
	reply, err := sockets.Head(t.Context(), Request{Addr: addr, Name: "example.com", TLS: true})
	if err != nil || reply.Status != http.StatusFound || reply.Redirect != "www.example.org" || reply.Expires.IsZero() ||
		!strings.HasPrefix(reply.Server, "edge?x") || len(reply.Server) > maxField {
		t.Fatalf("got %+v, %v", reply, err)
	}
	r := <-requests
	if r.Method != http.MethodHead || r.Host != "example.com" || r.TLS.ServerName != "example.com" || len(requests) > 0 ||
		!strings.HasPrefix(r.UserAgent(), "activedns") || strings.Contains(r.UserAgent(), ":") || r.Header.Get("X-Contact") != sockets.Contact {
		t.Fatalf("the request was %+v", r)
	}
}

func TestHeadSaysWhatIsWrong(t *testing.T) {
	good, roots := site(t, func(http.ResponseWriter, *http.Request) {})
	mute, _ := site(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	endless, _ := site(t, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("X", strings.Repeat("x", 2*maxHeaders)) })
	closed := netip.AddrPortFrom(good.Addr(), uint16(testenv.FreePort(t)))
	for _, c := range []struct {
		addr  netip.AddrPort
		name  string
		roots *x509.CertPool
		want  error
	}{
		{good, "bank.org", roots, ErrWrongName},
		{good, "example.com", x509.NewCertPool(), ErrUntrusted},
		{mute, "example.com", roots, ErrNoReply},
		{endless, "example.com", roots, ErrNoReply},
		{closed, "example.com", roots, ErrRefused},
	} {
		if _, err := (&Sockets{Roots: c.roots}).Head(t.Context(), Request{Addr: c.addr, Name: c.name, TLS: true}); !errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
	}
}

func TestHeadHoldsAnAddressToAKey(t *testing.T) {
	addr, _ := site(t, func(http.ResponseWriter, *http.Request) {})
	head := func(key string) (Reply, error) {
		return new(Sockets).Head(t.Context(), Request{Addr: addr, Name: "bank.org", TLS: true, Key: key})
	}
	learnt, err := head(AnyKey)
	if err != nil || learnt.Key == "" || learnt.Greeting <= 0 || learnt.Wait <= learnt.Greeting {
		t.Fatalf("got %+v, %v", learnt, err)
	}
	if _, err := head(learnt.Key); err != nil {
		t.Errorf("its own key gives %v", err)
	}
	if _, err := head("0" + learnt.Key); !errors.Is(err, ErrOtherKey) {
		t.Errorf("another key gives %v", err)
	}
}

func TestPingAndWhatCannotBeSent(t *testing.T) {
	ip := testenv.Need(t, "ip")
	if !testenv.Sealed(t) {
		return
	}
	if out, err := exec.Command(ip, "route", "add", "prohibit", "198.18.1.0/24").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	var sockets Sockets
	if rtts, err := sockets.Ping(t.Context(), netip.MustParseAddr("127.0.0.1"), 3, time.Millisecond); err != nil || len(rtts) != 3 {
		t.Errorf("loopback gives %v, %v", rtts, err)
	}
	// One has no route, and the other a route that forbids it.
	for _, text := range []string{"198.18.0.1", "198.18.1.1"} {
		addr := netip.MustParseAddr(text)
		if _, err := sockets.Ping(t.Context(), addr, 3, time.Millisecond); !errors.Is(err, ErrUnsent) {
			t.Errorf("a ping to %s gives %v", addr, err)
		}
		if _, err := sockets.Connect(t.Context(), netip.AddrPortFrom(addr, 443)); !errors.Is(err, ErrUnsent) {
			t.Errorf("a handshake with %s gives %v", addr, err)
		}
	}
}

func TestSinglePings(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	for _, mode := range []PingMode{PingRaw, PingUnprivileged} {
		var sockets Sockets
		if got := sockets.PingMode(false); got != mode {
			t.Fatalf("the mode is %s, want %s", got, mode)
		}
		ping := func(text string) ([]time.Duration, error) {
			return sockets.Ping(t.Context(), netip.MustParseAddr(text), 1, time.Millisecond)
		}
		var all sync.WaitGroup
		for i := range 20 {
			all.Go(func() {
				if rtts, err := ping([]string{fmt.Sprint("127.0.0.", 1+i), "::1"}[i%2]); err != nil || len(rtts) != 1 {
					t.Errorf("%s: loopback gives %v, %v", mode, rtts, err)
				}
			})
		}
		all.Wait()
		if _, err := ping("198.18.0.1"); !errors.Is(err, ErrUnsent) {
			t.Errorf("%s: an address with no route gives %v", mode, err)
		}
		const ignore = "/proc/sys/net/ipv4/icmp_echo_ignore_all"
		set := func(path, value string) {
			if err := os.WriteFile(path, []byte(value), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		set(ignore, "1")
		if rtts, err := ping("127.0.0.1"); err != nil || len(rtts) != 0 {
			t.Errorf("%s: a silent address gives %v, %v", mode, rtts, err)
		}
		set(ignore, "0")
		set("/proc/sys/net/ipv4/ping_group_range", "0 0")
	}
}
