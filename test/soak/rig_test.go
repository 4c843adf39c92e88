//go:build linux

package soak

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/listen/listentest"
	"github.com/activedns/activedns/internal/socket"
	"github.com/activedns/activedns/internal/testenv"
)

// The name servers. Those of deadN.com, at 127.0.3.x, never reply.
const (
	rootAt, goodAt, largeAt = "127.0.0.2", "127.0.0.3", "127.0.0.4"
	silentServers           = 250
)

var ports = map[string]string{"udp": "5300", "tcp": "5300", "tls": "853", "quic": "853", "http1": "443", "http2": "443", "http3": "443"}

func at(way string) string { return "127.0.0.1:" + ports[way] }

func records(format string, args ...any) []dns.RR {
	rr, _ := dns.NewRR(fmt.Sprintf(format, args...))
	return []dns.RR{rr}
}

// root refers each zone under com to its server.
func root(w dns.ResponseWriter, query *dns.Msg) {
	reply, labels := new(dns.Msg).SetReply(query), dns.SplitDomainName(strings.ToLower(query.Question[0].Name))
	switch {
	case len(labels) == 0:
		reply.Authoritative, reply.Answer, reply.Extra = true, records(". NS root."), records("root. A %s", rootAt)
	case len(labels) == 1:
		reply.Authoritative, reply.Ns = true, records(". SOA root. root. 1 1 1 1 3600")
	default:
		label, addr := labels[len(labels)-2], goodAt
		if n, err := strconv.Atoi(strings.TrimPrefix(label, "dead")); err == nil {
			addr = fmt.Sprint("127.0.3.", 1+n%silentServers)
		} else if label == "large" {
			addr = largeAt
		}
		reply.Ns, reply.Extra = records("%s.com. NS ns.%[1]s.com.", label), records("ns.%s.com. A %s", label, addr)
	}
	_ = w.WriteMsg(reply)
}

// leaf has every name. Under large.com, a first label of "kN" has N kilobytes of text.
func leaf(w dns.ResponseWriter, query *dns.Msg) {
	reply, q := new(dns.Msg).SetReply(query), query.Question[0]
	reply.Authoritative, reply.Compress = true, true
	header := dns.RR_Header{Name: q.Name, Rrtype: q.Qtype, Class: dns.ClassINET, Ttl: 3600}
	kilobytes := 0
	_, _ = fmt.Sscanf(strings.ToLower(q.Name), "k%d", &kilobytes)
	_, udp := w.RemoteAddr().(*net.UDPAddr)
	switch {
	case q.Qtype == dns.TypeA:
		reply.Answer = []dns.RR{&dns.A{Hdr: header, A: net.IPv4(192, 0, 2, 1)}}
	case q.Qtype != dns.TypeTXT:
	case udp && kilobytes > 1:
		reply.Truncated = true
	default:
		for i := range kilobytes {
			reply.Answer = append(reply.Answer, &dns.TXT{Hdr: header, Txt: append(slices.Clone(filler), strconv.Itoa(i))})
		}
	}
	_ = w.WriteMsg(reply)
}

var filler = slices.Repeat([]string{strings.Repeat("x", 240)}, 4)

// resolver is the built program, with its default cache, in a sealed namespace.
type resolver struct {
	*testing.T
	pid   int
	admin admin.Client
}

func startResolver(t *testing.T, directives string) *resolver {
	for addr, handler := range map[string]dns.HandlerFunc{rootAt: root, goodAt: leaf, largeAt: leaf} {
		conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(addr), Port: 53})
		if err != nil {
			t.Fatal(err)
		}
		socket.Enlarge(conn)
		go dns.ActivateAndServe(nil, conn, handler)       //nolint:errcheck // it ends with the test's process
		go dns.ListenAndServe(addr+":53", "tcp", handler) //nolint:errcheck // likewise
	}
	for i := range silentServers {
		conn, err := net.ListenPacket("udp", fmt.Sprintf("127.0.3.%d:53", 1+i))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
	}
	dir := t.TempDir()
	for name, text := range map[string]string{
		"hints": ". NS root.\nroot. A " + rootAt + "\n", "tls.pem": string(listentest.PEM()),
		"Corefile": strings.ReplaceAll(`.:5300 tls://.:853 quic://.:853 https://.:443 https3://.:443 {
			bind 127.0.0.1
			prometheus 127.0.0.1:9153
			tls DIR/tls.pem DIR/tls.pem
			clients 127.0.0.0/8 !127.0.9.0/24
			activedns {
				data DIR
				resolvers `+goodAt+`
			}
			recurse {
				hints DIR/hints
				trust_anchor off
			}
			`+directives+"\n}\n", "DIR", dir),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	server := testenv.Command(testenv.Program(t), "serve", "-c", filepath.Join(dir, "Corefile"))
	testenv.Start(t, server)
	r := &resolver{t, server.Process.Pid, admin.Client{Addr: admin.DefaultAddr}}
	testenv.Eventually(t, "the server", func() bool {
		status, err := r.admin.Status(t.Context())
		return err == nil && len(status.FastLane.Listeners) > 0
	})
	return r
}

// memory returns a field of the process's status, such as VmRSS, in MiB.
func (r *resolver) memory(field string) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.pid))
	found := regexp.MustCompile(field + `:\s*(\d+)`).FindSubmatch(status)
	if found == nil {
		r.Fatal("the server has ended")
	}
	kilobytes, _ := strconv.ParseFloat(string(found[1]), 64)
	return kilobytes / 1024
}

// turnedAway returns the counters of bounds that are not zero.
func (r *resolver) turnedAway() []byte {
	response, err := http.Get("http://127.0.0.1:9153/metrics")
	if err != nil {
		r.Fatal(err)
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return bytes.Join(regexp.MustCompile(`(?m)^coredns_\w+_(shed|refused|dropped|reached)_total\S* [1-9].*\n`).FindAll(text, -1), nil)
}
