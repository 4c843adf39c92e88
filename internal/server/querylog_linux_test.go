package server

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/querylog"
)

// logLines waits for so many, and counts those that are alike.
func (c *campus) logLines(name string, n int) map[string]int {
	c.Helper()
	var text []byte
	c.eventually(fmt.Sprint(n, " lines in ", name), func() bool {
		text, _ = os.ReadFile(c.dir + "/" + name)
		return strings.Count(string(text), "\n") >= n
	})
	counts := map[string]int{}
	for line := range strings.Lines(string(text)) {
		var f struct {
			Client string
			querylog.Fields
		}
		if err := json.Unmarshal([]byte(line), &f); err != nil {
			c.Fatal(line, err)
		}
		counts[strings.TrimSpace(fmt.Sprintln(f.Client, f.Group, f.Transport, f.Name, f.Rcode, f.Answers, f.Result, f.Policy+f.Reason))]++
	}
	return counts
}

func packed(name string, qtype uint16) []byte {
	packet, _ := new(dns.Msg).SetQuestion(name+".", qtype).Pack()
	return packet
}

func TestEveryQueryHasALineInTheLog(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	c.start(c.configure("", `
		clients 127.0.0.1
		clients 127.0.1.0/24 {
			group staff
		}
		hosts {
			192.0.2.5 printer.lab.com
			fallthrough
		}
		querylog DIR/log`, ""))
	hits, staff := laneAnswers(t), c.dialFrom("127.0.1.9", c.port)
	for range 20 {
		exchange(t, staff, packed("WWW.shop.com", dns.TypeA))
	}
	exchange(t, c.dialFrom("127.0.9.9", c.port), packed("www.shop.com", dns.TypeA))
	exchange(t, staff, packed("www.shop.com", dns.TypeOPT))
	if _, _, err := (&dns.Client{Net: "tcp"}).Exchange(new(dns.Msg).SetQuestion("printer.lab.com.", dns.TypeA), fmt.Sprint("127.0.0.1:", c.port)); err != nil {
		t.Fatal(err)
	}
	want := map[string]int{
		fmt.Sprintf("127.0.1.9 staff udp www.shop.com NOERROR [%s %s] steered", c.near, c.far): 20,
		"127.0.9.9  udp www.shop.com REFUSED [] refused it is not among the clients":           1,
		"127.0.1.9 staff udp www.shop.com FORMERR [] failed this type cannot be asked for":     1,
		"127.0.0.1 default tcp printer.lab.com NOERROR [192.0.2.5] local":                      1,
	}
	if got := c.logLines("log", 23); !maps.Equal(got, want) || laneAnswers(t) == hits {
		t.Errorf("after %v hits the log holds\n%v, want\n%v", laneAnswers(t)-hits, got, want)
	}
}

func TestTheLogIsReopenedAndOutlivesAReload(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	c.start(c.configure("", "querylog DIR/log", ""))
	c.query("www.shop.com")
	c.logLines("log", 1)
	if err := os.Rename(c.dir+"/log", c.dir+"/old"); err != nil {
		t.Fatal(err)
	}
	if err := syscall.Kill(os.Getpid(), syscall.SIGHUP); err != nil {
		t.Fatal(err)
	}
	c.eventually("a new file", func() bool { _, err := os.Stat(c.dir + "/log"); return err == nil })

	c.configure("", "querylog DIR/log {\nanonymise 8 0\nonly resolved\n}", "")
	if err := c.server.Reload(); err != nil {
		t.Fatal(err)
	}
	c.query("www.shop.com")
	c.query("none.shop.com")
	c.stop()
	if got, want := c.logLines("log", 1), (map[string]int{"127.0.0.0 default udp none.shop.com NXDOMAIN [] resolved": 1}); !maps.Equal(got, want) {
		t.Errorf("the log holds %v", got)
	}
}

func TestAFullDiskCostsOnlyLines(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	c.start(c.configure("", "querylog /dev/full", ""))
	for range 5 {
		c.expect("www.shop.com", c.near.String())
	}
	c.eventually("the problem", func() bool {
		return strings.Contains(strings.Join(c.status().Problems, ""), "lost 5 lines: write /dev/full: no space left")
	})
}
