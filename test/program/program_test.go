// Package program tests the built program as a newcomer meets it. Its defaults
// name real servers, so all of it runs in a sealed network.
package program

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/testenv"
)

// checkout is the root of the repository.
const checkout = "../.."

func TestProgram(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	program := testenv.Program(t)
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	for name, test := range map[string]func(*testing.T, string){
		"demo": demo, "serve": serve, "check": check, "documented Corefiles": documentedCorefiles,
		"in front": inFront, "filtering upstream": filteringUpstream,
		"campus beside peers": campusBesidePeers, "alias of a campus name": aliasOfACampusName, "encrypted forwarders": encryptedForwarders,
		"campus example": campusExample, "ISP example": ispExample, "DNS64 example": dns64Example, "going back": goingBack,
		"encrypted": encrypted, "upgrade": upgrade, "restart": restart, "anycast": anycast,
		"metrics": metrics, "package": debianPackage, "health check": healthCheck, "stock CoreDNS": stockCoreDNS,
	} {
		t.Run(name, func(t *testing.T) { test(t, program) })
	}
}

// process is the running program, and all that it has printed.
type process struct {
	*exec.Cmd
	t      *testing.T
	mu     sync.Mutex
	output bytes.Buffer
}

func start(t *testing.T, program string, args ...string) *process {
	p := &process{Cmd: testenv.Command(program, args...), t: t}
	p.Stdout, p.Stderr = p, p
	testenv.Start(t, p.Cmd)
	return p
}

func (p *process) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(text)
}

// await returns the first match of a pattern in the output, with its groups.
func (p *process) await(pattern string) []string {
	p.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		p.mu.Lock()
		output := p.output.String()
		p.mu.Unlock()
		if match := regexp.MustCompile(pattern).FindStringSubmatch(output); match != nil {
			return match
		}
		if time.Now().After(deadline) {
			p.t.Fatalf("it never printed %q:\n%s", pattern, output)
		}
	}
}

func (p *process) terminate() {
	p.t.Helper()
	_ = p.Process.Signal(syscall.SIGTERM)
	// SIGQUIT makes one that hangs show where.
	defer time.AfterFunc(time.Minute, func() { _ = p.Process.Signal(syscall.SIGQUIT) }).Stop()
	if err := p.Wait(); err != nil {
		p.t.Fatalf("SIGTERM ends it with %v:\n%s", err, &p.output)
	}
}

func expectOutput(t *testing.T, pattern string, status int, program string, args ...string) {
	t.Helper()
	cmd := testenv.Command(program, args...)
	output, _ := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status || !regexp.MustCompile(pattern).Match(output) {
		t.Errorf("%v exits with %d, want %d and %q:\n%s", args, cmd.ProcessState.ExitCode(), status, pattern, output)
	}
}

func ask(t *testing.T, port, name string) *dns.Msg {
	t.Helper()
	client := dns.Client{Timeout: 30 * time.Second}
	reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name+".", dns.TypeA), "127.0.0.1:"+port)
	if err != nil {
		t.Fatal(err)
	}
	return reply
}

func demo(t *testing.T, program string) {
	p := start(t, program, "demo")
	rtts := p.await(`with a host +([\d.]+) ms +([\d.]+) ms`)
	before, _ := strconv.ParseFloat(rtts[1], 64)
	after, _ := strconv.ParseFloat(rtts[2], 64)
	if broken := p.await(`does not serve the site: (\d+)`)[1]; after >= before || broken != "0" {
		t.Errorf("the RTT goes from %v to %v, with %s broken answers", before, after, broken)
	}
	killed := p.await(`Evicted (\S+) after`)[1]
	try := p.await(`dig @127.0.0.1 -p (\d+) (\S+)\n`)
	if reply := ask(t, try[1], try[2]); len(reply.Answer) == 0 || strings.Contains(reply.String(), killed+"\n") {
		t.Errorf("after the eviction of %s:\n%v", killed, reply)
	}
	expectOutput(t, killed+` .* no: it does not answer`, 0, program, "explain", strings.ToUpper(try[2])+".")
	expectOutput(t, `not popular enough`, 0, program, "explain", "never-asked.example.com")
	expectOutput(t, `Names +[1-9]\d* steered`, 0, program, "status")
	expectOutput(t, `"reason": "unreachable"`, 0, program, "evictions", "--json")
	p.terminate()
	expectOutput(t, `no server answers at 127.0.0.1:8053`, 1, program, "status")
}

func serve(t *testing.T, program string) {
	occupant, err := net.ListenPacket("udp", "127.0.0.53:53")
	if err != nil {
		t.Fatal(err)
	}
	defer occupant.Close()
	p := start(t, program, "serve")
	p.await(`Port 53 cannot be had .* 1053`)
	p.await(`dig @127.0.0.1 -p 1053 `)
	if reply := ask(t, "1053", "example.com"); reply.Rcode != dns.RcodeServerFailure {
		t.Errorf("with no internet:\n%v", reply)
	}
	p.await(`(?i)internet`)
	expectOutput(t, `(?i)Problem: .*internet`, 0, program, "status")
	_ = p.Process.Signal(syscall.SIGHUP)
	p.await(`Reloading complete`)
	if reply := ask(t, "1053", "localhost"); len(reply.Answer) != 1 {
		t.Errorf("after a reload:\n%v", reply)
	}
	p.terminate()
}

func save(t *testing.T, text string) string {
	return write(t, filepath.Join(t.TempDir(), "Corefile"), text)
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(text)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// run returns the standard output of a command that must succeed.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var complaints bytes.Buffer
	cmd := testenv.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &complaints
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s%s", program, args, err, output, &complaints)
	}
	return strings.TrimSpace(string(output))
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

func check(t *testing.T, program string) {
	bad := save(t, ".:53 {\n activedns {\n  top many\n }\n recurse\n}\n")
	expectOutput(t, `no mistakes`, 0, program, "check")
	expectOutput(t, `Corefile:3: top: "many"`, 1, program, "check", "-c", bad)
	expectOutput(t, `Corefile:3: top: "many"`, 1, program, "serve", "-c", bad)
	expectOutput(t, `no such file`, 1, program, "serve", "-c", bad+".missing")
}
