package recursion

import (
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/testenv"
)

// largeRoot answers every name with as many bytes as its second label says, once that many
// milliseconds as its third says have passed. Small records take the most memory.
func largeRoot(w dns.ResponseWriter, query *dns.Msg) {
	question, labels := query.Question[0], dns.SplitDomainName(query.Question[0].Name)
	if len(labels) < 4 {
		floodRoot(w, query)
		return
	}
	size, _ := strconv.Atoi(labels[1])
	delay, _ := strconv.Atoi(labels[2])
	reply := new(dns.Msg).SetReply(query)
	reply.Authoritative, reply.Compress = true, true
	reply.Truncated = w.LocalAddr().Network() == "udp" && size > 1000
	header := dns.RR_Header{Name: question.Name, Rrtype: question.Qtype, Class: dns.ClassINET, Ttl: 3600}
	for n := 0; !reply.Truncated && size > 0; n++ {
		if question.Qtype == dns.TypeA {
			reply.Answer, size = append(reply.Answer, &dns.A{Hdr: header, A: net.IPv4(198, 19, byte(n>>8), byte(n))}), size-16
		} else {
			reply.Answer, size = append(reply.Answer, &dns.TXT{Hdr: header, Txt: []string{fmt.Sprintf("%0237d", n)}}), size-250
		}
	}
	packet, _ := reply.Pack()
	time.Sleep(time.Duration(delay) * time.Millisecond)
	_, _ = w.Write(packet)
}

func TestLargeAnswers(t *testing.T) {
	limit, _ := strconv.Atoi(os.Getenv("FLOOD_MIB"))
	if limit <= 0 {
		t.Skip("it runs with FLOOD_MIB set to the most memory that the server may take")
	}
	for _, c := range []struct {
		qtype       uint16
		size, delay int
		names       int64
	}{{dns.TypeTXT, 1000, 0, 1e9}, {dns.TypeTXT, 60_000, 0, 1e9}, {dns.TypeA, 60_000, 200, 1e9}, {dns.TypeA, 60_000, 0, 5}} {
		t.Run(fmt.Sprint(dns.Type(c.qtype), c.size, c.names), func(t *testing.T) {
			if !testenv.Sealed(t) {
				return
			}
			pid := startFlooded(t, largeRoot, "128MB")
			asked, answered := askTwice(c.qtype, c.names, fmt.Sprintf("%s.%d.%d.com.", strings.Repeat("x", 50), c.size, c.delay))
			peak := peakMiB(pid)
			t.Logf("%d of %d queries were answered, and the process peaked at %d MiB", answered, asked, peak)
			if peak > limit || answered == 0 {
				t.Fail()
			}
		})
	}
}

// askTwice repeats each name, so that the fast lane is offered it too.
func askTwice(qtype uint16, names int64, suffix string) (asked, answered int64) {
	const clients = 1000
	var load sync.WaitGroup
	var queries, replies atomic.Int64
	for range clients {
		load.Go(func() {
			client := dns.Client{Timeout: 10 * time.Second}
			for began := time.Now(); time.Since(began) < floodTime; {
				query := new(dns.Msg).SetQuestion(fmt.Sprint(queries.Add(2)/2%names)+suffix, qtype).SetEdns0(4096, false)
				for range 2 {
					if reply, _, err := client.Exchange(query, floodedAt); err == nil && reply.Rcode == dns.RcodeSuccess {
						replies.Add(1)
					}
				}
			}
		})
	}
	load.Wait()
	return queries.Load(), replies.Load()
}
