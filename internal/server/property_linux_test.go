package server

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/testenv"
)

var laneSeeds = flag.Int("lane-seeds", 2, "how many random runs compare the lane with the pipeline")

// Loopback holds every kind of client. Those that stand together differ in one thing.
var mixedClients = []string{
	"127.0.0.1", "127.0.1.1", "127.0.1.2", "127.0.1.200", "127.0.2.1", "127.0.2.70", "127.0.2.250", "127.9.0.1",
}

var mixedNames = append([]string{
	"blocked.shop.com", "www.lab.com", "alias.lab.com", "out.lab.com", "none.lab.com", "x.ads.com", "me.who.com",
	"secret.plain.net", "renamed.shop.com", "renamed.plain.net", "many.plain.net",
}, slices.Concat(laneNames[:6], laneNames[:2])...)

// mixture is a server with groups, views and local data on two ports. Its blocks on the
// second have the opaque plugin, so their every reply is the pipeline's.
type mixture struct {
	*campus
	random   *rand.Rand
	near     []netip.Addr
	other    int
	conns    [][2]net.Conn // by client, to each port
	versions int           // of the files
}

func (m *mixture) pick(choices ...string) string { return choices[m.random.IntN(len(choices))] }

func (m *mixture) corefile() Source {
	group := m.pick("staff", "staff", "guests")
	clients := fmt.Sprintf("clients 127.0.0.1 127.0.1.0/24 {\ngroup %s\n}\nclients 127.0.2.0/24 !127.0.2.240/28 {\ngroup %s\n}\n",
		group, m.pick("guests", "guests", "staff", "lab"))
	common := clients + "bind 127.0.0.1\nmetadata\ntimeouts {\nidle 10m\n}\nrecurse {\nhints DIR/hints\ntrust_anchor off\n}\n" + m.pick("", "bufsize 512\n")
	view := m.pick("incidr(client_ip(), '127.0.2.0/26')", "metadata('clients/group') == 'guests'", "client_ip() == '127.0.1.2' && type() == 'A'")
	blocks := []string{
		"view some {\nexpr " + view + "\n}\n" + common + m.pick("", "activedns\n") + "hosts {\n0.0.0.0 www.shop.com blocked.shop.com\nfallthrough\n}\n",
		common + `activedns
			hosts DIR/hosts {
				reload 10ms
				fallthrough
			}
			file DIR/zone lab.com {
				reload 10ms
			}
			template IN ANY ads.com {
				rcode ` + m.pick("NXDOMAIN", "NOERROR") + `
			}
			template IN A who.com {
				answer "{{ .Name }} 60 IN A {{ .Remote }}"
			}
			policy some {
				for default ` + m.pick("", group, group) + `
				name ` + m.pick("cdn-one.net", "many.plain.net") + `
				record "renamed.plain.net. CNAME alias.plain.net."
				action ` + m.pick("nxdomain", "refuse", "allow", "log", "redirect www.plain.net", "redirect 192.0.2.80") + `
			}
			policy zone {
				rpz rpz.test DIR/rpz
			}
			rewrite name exact renamed.shop.com www.shop.com
			acl secret.plain.net www.signed.org {
				` + m.pick("block", "filter") + " net 127.0.1.128/25 " + m.pick("", "127.0.1.1") + `
			}
			`,
	}
	var text strings.Builder
	for _, head := range []string{fmt.Sprintf(".:%d {\n", m.port), fmt.Sprintf(".:%d {\nopaque\n", m.other)} {
		for _, block := range blocks {
			text.WriteString(head + block + "}\n")
		}
	}
	source := m.configure("except plain.net\nttl "+m.pick("1h", "1h", "20"), "", "")
	first, _ := os.ReadFile(source.Path)
	// The block that has the options goes out of the way, to a zone that is never asked.
	write(m.TB, source.Path, strings.Replace(string(first), ".:", "unused.test:", 1)+strings.ReplaceAll(text.String(), "DIR", m.dir))
	return source
}

// edit changes the hosts, zone and policy files, and returns the address that they now give.
func (m *mixture) edit() string {
	m.versions++
	addr := fmt.Sprint("192.0.2.", m.versions)
	for name, text := range map[string]string{
		"hosts": fmt.Sprintf("%s blocked.shop.com %s\n#%s\n", addr, m.pick("", "cdn.shop.com", "www.plain.net"), strings.Repeat("-", 20*m.versions)),
		"rpz": fmt.Sprintf("version.test A %s\n%s\n%s\n", addr,
			m.pick("32.2.1.0.127.rpz-client-ip CNAME *.", "26.0.2.0.127.rpz-client-ip A 192.0.2.81", "www.plain.net CNAME ."),
			m.pick("*.cdn-two.net CNAME .", "32.1.1.0.127.rpz-client-ip CNAME rpz-passthru.", "32."+reversed(m.near[0])+".rpz-ip CNAME .")),
		"zone": fmt.Sprintf("@ 60 SOA ns root %d 60 60 60 60\nwww 60 A %s\nalias 60 CNAME www\nout 60 CNAME www.plain.net.\n%s\n",
			m.versions, addr, m.pick("", "none 60 A 192.0.2.200")),
	} {
		if err := os.Rename(write(m.TB, m.dir+"/new", text), m.dir+"/"+name); err != nil {
			m.Fatal(err)
		}
	}
	return addr
}

func reversed(addr netip.Addr) string {
	name, _ := dns.ReverseAddr(addr.String())
	return strings.TrimSuffix(name, ".in-addr.arpa.")
}

// awaitFiles cannot see past a view.
func (m *mixture) awaitFiles(addr string) {
	for _, port := range []int{m.port, m.other} {
		for _, name := range []string{"blocked.shop.com.", "www.lab.com.", "version.test."} {
			for _, client := range []string{"127.0.0.1", "127.0.2.70"} {
				tcp := dns.Client{Net: "tcp", Dialer: &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(client)}}}
				m.eventually("the files to be read", func() bool {
					reply, _, err := tcp.Exchange(new(dns.Msg).SetQuestion(name, dns.TypeA), fmt.Sprint("127.0.0.1:", port))
					return err == nil && (len(reply.Answer) == 0 || slices.Contains([]string{addr, "0.0.0.0"}, dns.Field(reply.Answer[0], 1)))
				})
			}
		}
	}
}

func (m *mixture) change() (what string, err error) {
	name, addr := laneNames[m.random.IntN(6)], m.near[m.random.IntN(len(m.near))]
	order := func(command admin.Command, request admin.OrderRequest) (string, error) {
		_, err := m.admin.Give(m.Context(), command, request)
		return fmt.Sprint(command, request), err
	}
	switch m.random.IntN(12) {
	case 0:
		m.corefile()
		return "reload", m.server.Reload()
	case 1:
		m.awaitFiles(m.edit())
		return "edit", nil
	case 2, 3:
		m.world.Drain("www.plain.net", m.world.AddHost(simnet.Host{}), m.world.AddHost(simnet.Host{}))
		_, err = m.admin.Flush(m.Context(), admin.FlushRequest{Name: m.pick(name, "plain.net"), Subtree: true})
		return "flush", err
	case 4, 5:
		return order(admin.Evict, admin.OrderRequest{All: true, Address: addr.String()})
	case 6, 7:
		return order(admin.Restore, admin.OrderRequest{All: true, Address: addr.String()})
	case 8:
		return order(admin.Pause, admin.OrderRequest{Name: name})
	case 9:
		return order(admin.Resume, admin.OrderRequest{Name: name})
	}
	m.clock.Add(m.random.Int64N(40))
	return "time", nil
}

// agree reports whether the lane's reply is one of the pipeline's next four, which
// between them have the addresses of a steered answer in every order.
func (m *mixture) agree(client int, packet []byte) (got, want []byte, same bool) {
	got = exchange(m, m.conns[client][0], packet)
	for try := 0; try < 4 && !same; try++ {
		want = exchange(m, m.conns[client][1], packet)
		same = bytes.Equal(got, want)
	}
	return got, want, same
}

func TestTheLaneEqualsThePipelineThroughAnyChanges(t *testing.T) {
	for seed := range uint64(*laneSeeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { compareThroughChanges(t, seed) })
	}
}

func compareThroughChanges(t *testing.T, seed uint64) {
	m := &mixture{random: rand.New(rand.NewPCG(seed, 0)), other: testenv.FreePort(t)}
	m.campus, m.near = newLaneCampus(t)
	m.edit()
	m.start(m.corefile())
	for i, client := range mixedClients {
		dial := m.dialFrom
		if i%3 == int(seed%3) && i < 6 { // a stranger's connection is soon closed
			dial = m.connectFrom
		}
		m.conns = append(m.conns, [2]net.Conn{dial(client, m.port), dial(client, m.other)})
	}
	// Few enough packets that each is asked again, by other clients and after a change.
	var packets [][]byte
	for _, name := range mixedNames {
		plain, _ := new(dns.Msg).SetQuestion(name+".", dns.TypeA).Pack()
		packets = append(packets, plain, plain, anyQuery(m.random, []string{name}))
	}
	const rounds, queries = 40, 200
	var changes []string
	hits, steered := laneAnswers(t), m.status().Queries.Steered
	for range rounds {
		for range queries {
			client, packet := m.random.IntN(len(mixedClients)), packets[m.random.IntN(len(packets))]
			got, want, same := m.agree(client, packet)
			// A prefetch or a new proof may end between two replies. A fault of the lane would last.
			for try := 0; try < 3 && !same; try++ {
				time.Sleep(10 * time.Millisecond)
				got, want, same = m.agree(client, packet)
			}
			if !same {
				var a, b dns.Msg
				_, _ = a.Unpack(got), b.Unpack(want)
				t.Fatalf("after %q, the lane tells %s\n%v\nand the pipeline\n%v", changes, mixedClients[client], &a, &b)
			}
		}
		what, err := m.change()
		if err != nil {
			t.Fatal(what, err)
		}
		changes = append(changes, what)
	}
	hits, steered = laneAnswers(t)-hits, m.status().Queries.Steered-steered
	if hits < rounds*queries/8 || steered < rounds*queries/40 {
		t.Errorf("only %v replies were hits, and %d steered", hits, steered)
	}
}

func (c *campus) connectFrom(client string, port int) net.Conn {
	conn, err := net.DialTCP("tcp", &net.TCPAddr{IP: net.ParseIP(client)}, &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
	if err != nil {
		c.Fatal(err)
	}
	c.Cleanup(func() { _ = conn.Close() })
	return &dns.Conn{Conn: conn}
}

func (c *campus) dialFrom(client string, port int) net.Conn {
	conn, err := net.DialUDP("udp", &net.UDPAddr{IP: net.ParseIP(client)}, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
	if err != nil {
		c.Fatal(err)
	}
	c.Cleanup(func() { _ = conn.Close() })
	return conn
}
