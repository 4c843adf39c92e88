package release

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire/wiretest"
	"github.com/activedns/activedns/internal/testenv"
)

const (
	steered = "www.example.com"
	drained = "www.example.org"
	mute    = "www.example.net"
)

// addrs is where one server listens.
type addrs struct{ dns, admin, metrics string }

var (
	leader   = addrs{"127.0.0.1:53", "127.0.0.1:8053", "127.0.0.1:9153"}
	follower = addrs{"127.0.0.1:54", "127.0.0.1:8054", "127.0.0.1:9154"}
)

// fleet is two servers on one Redis. Many fields show only in some state, so it
// is led through those states, and notes the shape of all that it is told.
type fleet struct {
	*campus
	world       *simnet.World
	near, spare netip.Addr // both serve the steered name
	redis       string
	token       string
	api         facts
}

func server(t *testing.T, program string) {
	f, metrics := newFleet(t, program), facts{}
	f.startLeader()
	metrics.addFirstMetrics(f.scrape(leader.metrics))
	f.startFollower()

	f.steer()
	f.drain()
	f.order()
	f.importEvictions()
	f.look()
	f.runCommands()
	f.beRefused()
	f.loseStore()

	metrics.addMetrics(f.scrape(leader.metrics))
	metrics.addMetrics(f.scrape(follower.metrics))
	metrics.check(t, "metrics.txt")
	f.api.check(t, "api.txt")
}

func newFleet(t *testing.T, program string) *fleet {
	w := simnet.New(simnet.Options{Resolvers: 2, Steady: true})
	host := func(rtt time.Duration, serves ...string) netip.Addr {
		return w.AddHost(simnet.Host{RTT: rtt * time.Millisecond, Serves: serves})
	}
	f := &fleet{world: w, near: host(5, steered, drained), spare: host(30, steered, drained), api: facts{}}
	far, impostor := []netip.Addr{host(100)}, host(3)
	w.Publish(simnet.Site{Name: steered, Target: "edge.example.net", Addrs: far, TTL: time.Hour, Page: simnet.Page{Status: 301, Redirect: "example.com"}})
	w.Tell(steered, simnet.Answer{Target: "edge.example.net", Addrs: []netip.Addr{f.near, f.spare, impostor}})
	w.Publish(simnet.Site{Name: drained, Addrs: far, TTL: 2 * time.Second, Page: simnet.Page{Status: 403, Server: "edge"}})
	w.Tell(drained, simnet.Answer{Addrs: []netip.Addr{f.near}})
	w.Publish(simnet.Site{Name: mute, Addrs: far, Page: simnet.Page{Mute: true}})

	f.campus = newCampus(t, program, w)
	wiretest.Inside(t, f.network, func() { f.redis = testenv.Redis(t) })
	return f
}

func (f *fleet) startLeader() {
	f.serve(fmt.Sprintf(`.:53 {
		activedns {
			store redis://%s/0
			seed %q
			ca %q
			allow %s
			resolvers %s
			discover ecs
		}
		recurse {
			hints %q
			trust_anchor off
		}
		prometheus %s
	}`, f.redis, f.files.Names, f.files.CA, strings.Join(simnet.AllowArgs(), " "),
		strings.Join(f.world.ResolverArgs(), " "), f.files.Hints, leader.metrics))

	var place struct{ Path string }
	must(f.t, json.Unmarshal([]byte(f.get("/api/token-file")), &place))
	f.token = strings.TrimSpace(read(f.t, place.Path))
}

func (f *fleet) startFollower() {
	f.serve(fmt.Sprintf(`.:54 {
		activedns {
			store redis://%s/0
			role serve
			allow %s
			fast_lane off
			admin %s
		}
		cache
		forward . %s
		prometheus %s
	}`, f.redis, strings.Join(simnet.AllowArgs(), " "), follower.admin, f.world.Forwarder(), follower.metrics))
}

// call notes the reply of a route under the route's name.
func (f *fleet) call(server addrs, method, target, body string) string {
	f.t.Helper()
	reply := f.request(method, "http://"+server.admin+target, f.token, body)
	path, _, _ := strings.Cut(target, "?")
	route := method + " " + regexp.MustCompile(`^/api/names/[^/]+`).ReplaceAllString(path, "/api/names/NAME")
	if reply.status != http.StatusOK {
		f.t.Fatalf("%s %s %s: %d %s", method, target, body, reply.status, reply.body)
	}
	f.api.add(route, "gives", reply.mediaType)
	switch reply.mediaType {
	case "application/json", "application/jsonl":
		f.api.addJSON(f.t, route, reply.body)
	case "text/csv":
		f.api.addCSV(f.t, route, reply.body)
	}
	return reply.body
}

func (f *fleet) get(target string) string {
	f.t.Helper()
	return f.call(leader, http.MethodGet, target, "")
}

func (f *fleet) post(target, body string) string {
	f.t.Helper()
	return f.call(leader, http.MethodPost, target, body)
}

// awaitReply waits for a route to give a reply that matches a pattern. The
// replies on the way differ from run to run, so they are not noted.
func (f *fleet) awaitReply(server addrs, target, pattern string) {
	f.t.Helper()
	f.await(target+" matches "+pattern, func() bool {
		return regexp.MustCompile(pattern).MatchString(f.request(http.MethodGet, "http://"+server.admin+target, "", "").body)
	})
	f.call(server, http.MethodGet, target, "")
}

// gives reports whether a server answers a name with an address.
func (f *fleet) gives(server addrs, name string, addr netip.Addr) bool {
	conn, err := f.network.Dial(f.t.Context(), "udp", server.dns)
	must(f.t, err)
	defer conn.Close()
	reply, _, err := new(dns.Client).ExchangeWithConn(new(dns.Msg).SetQuestion(name+".", dns.TypeA), &dns.Conn{Conn: conn})
	return err == nil && strings.Contains(reply.String(), "\t"+addr.String()+"\n")
}

func (f *fleet) awaitAnswer(server addrs, name string, addr netip.Addr) {
	f.t.Helper()
	f.await(fmt.Sprintf("%s gives %s for %s", server.dns, addr, name), func() bool { return f.gives(server, name, addr) })
}

func (f *fleet) steer() {
	f.awaitAnswer(leader, steered, f.near)
	f.awaitAnswer(follower, steered, f.near)
	for range 2 { // the second is a hit in the cache
		f.awaitAnswer(follower, mute, f.world.Owner(mute, simnet.IPv4).Addrs[0])
	}
	f.awaitReply(leader, "/api/names/"+steered+"/history", `true`)
	f.awaitReply(leader, "/api/table", `(?i)`+mute+`.*does not serve`)
	f.awaitReply(follower, "/api/status", `dns0|198\.18`)
}

// drain leaves a record with an embargo.
func (f *fleet) drain() {
	f.awaitAnswer(leader, drained, f.near)
	f.world.Drain(drained, f.spare)
	f.awaitAnswer(leader, drained, f.spare)
	f.awaitReply(leader, "/api/evictions?name="+drained, `owner_changed`)
	f.get("/api/table")
}

// order leaves in force a pause of one name and an eviction for another.
func (f *fleet) order() {
	f.post("/api/evict", fmt.Sprintf(`{"name": %q, "address": %q, "for": "2h"}`, steered, f.near))
	f.awaitReply(leader, "/api/evictions?name="+steered, `operator`)
	for _, body := range []string{`{"all": true}`, fmt.Sprintf(`{"name": %q}`, mute)} {
		for _, route := range []string{"/api/pause", "/api/resume"} {
			f.post(route, body)
		}
	}
	for _, route := range []string{"/api/evict", "/api/restore"} {
		f.post(route, `{"name": "unknown.example.com", "address": "198.19.0.1"}`)
	}
	f.post("/api/pause", fmt.Sprintf(`{"name": %q}`, mute))
	f.post("/api/remeasure", fmt.Sprintf(`{"name": %q}`, mute))
}

// importEvictions gives the history every reason, and an address that flaps.
func (f *fleet) importEvictions() {
	var lines strings.Builder
	for i, reason := range []string{"unreachable", "proof_failed", "owner_changed", "expired", "operator"} {
		at := time.Now().Add(time.Duration(i-10) * time.Minute).Format(time.RFC3339)
		fmt.Fprintf(&lines, `{"format": 1, "eviction": {"time": %q, "name": %q, "address": "198.19.0.2", "reason": %q}}`+"\n", at, steered, reason)
	}
	f.post("/api/table", lines.String())
	write(f.t, filepath.Join(f.home, "evictions.jsonl"), lines.String())
	f.awaitReply(leader, "/api/evictions/summary", `198\.19\.0\.2`)
}

func (f *fleet) look() {
	f.awaitAnswer(leader, steered, f.spare)
	const filters = "?name=example&address=198.19.0.2&network=198.19.0.0/16&reason=expired&since=1d&until=1m"
	for _, target := range []string{
		"/", "/api/status", "/api/gain", "/api/resolvers", "/api/names?q=example&limit=10",
		"/api/names/" + steered, "/api/names/unknown.example.com", "/api/names/" + steered + "/history?at=1s",
		"/api/evictions", "/api/evictions.csv", "/api/evictions/summary" + filters, "/api/evictions" + filters + "&limit=1&offset=0",
	} {
		f.get(target)
	}
	f.post("/api/trace", fmt.Sprintf(`{"name": %q, "type": "A"}`, steered))
	f.post("/api/flush", `{"name": "example.net", "subtree": true}`)
}

func (f *fleet) runCommands() {
	for _, line := range []string{
		"status", "status --admin " + follower.admin, "explain " + steered, "explain unknown.example.com", "history " + steered,
		"evictions", "trace " + steered, "flush example.net", "pause " + drained, "resume " + drained,
		"evict " + mute + " 198.19.0.1", "restore " + mute + " 198.19.0.1", "remeasure " + mute,
	} {
		command, _, _ := strings.Cut(line, " ")
		f.api.addJSON(f.t, command+" --json", f.run(line+" --json"))
	}
	f.api.addCSV(f.t, "evictions --csv", f.run("evictions --csv"))
	f.api.addJSON(f.t, "export", f.run("export"))
	f.run("import evictions.jsonl")
}

func (f *fleet) beRefused() {
	for what, reply := range map[string]response{
		"a bad request":          f.request(http.MethodGet, "http://"+leader.admin+"/api/evictions?limit=many", "", ""),
		"a change with no token": f.request(http.MethodPost, "http://"+leader.admin+"/api/pause", "", `{"all": true}`),
	} {
		f.api.add(what, "has the status", strconv.Itoa(reply.status))
		f.api.addJSON(f.t, what, reply.body)
	}
}

// loseStore gives the servers a problem, and each order a note.
func (f *fleet) loseStore() {
	conn, err := f.network.Dial(f.t.Context(), "tcp", f.redis)
	must(f.t, err)
	defer conn.Close()
	_, err = conn.Write([]byte("SHUTDOWN NOSAVE\r\n"))
	must(f.t, err)
	f.await("the loss is noticed", func() bool { return strings.Contains(f.scrape(leader.metrics), "_store_up 0") })
	f.get("/api/status")
	f.api.addJSON(f.t, "status --json", f.run("status --json"))
	f.get("/api/names/" + steered + "/history")
	f.post("/api/resume", `{"all": true}`)
}
