package testenv

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// Primary says what a BIND on 127.0.0.1 serves. It gives transfers only for its key.
type Primary struct {
	Port      int
	Zones     map[string]string // the text of each zone's file, by its name with a final dot
	Notify    int               // the port on 127.0.0.1 that gets a signed NOTIFY, if any
	Algorithm string            // of the key; hmac-sha256 if empty
}

// Named is a running BIND.
type Named struct {
	Addr    netip.AddrPort
	KeyFile string
	Stop    func()
}

// BIND starts a primary, which stops with the test. The test must be Sealed.
func BIND(t testing.TB, p Primary) Named {
	t.Helper()
	dir := t.TempDir()
	write := func(name, text string) string {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return filepath.Join(dir, name)
	}
	key, err := Command(Need(t, "tsig-keygen"), "-a", cmp.Or(p.Algorithm, "hmac-sha256"), "transfer").Output()
	if err != nil {
		t.Fatal(err)
	}
	notify := "notify no;"
	if p.Notify != 0 {
		notify = fmt.Sprintf("notify explicit; notify-delay 0; also-notify { 127.0.0.1 port %d key transfer; };", p.Notify)
	}
	conf := fmt.Sprintf(`%s controls { };
		options {
			directory %q; pid-file none; session-keyfile none; listen-on port %d { 127.0.0.1; }; listen-on-v6 { none; };
			recursion no; dnssec-validation no; check-names primary ignore; max-ixfr-ratio unlimited;
			allow-transfer { key transfer; }; allow-update { key transfer; }; %s
		};`, key, dir, p.Port, notify)
	for zone, text := range p.Zones {
		conf += fmt.Sprintf("zone %q { type primary; file %q; };\n", zone, write("db."+zone, text))
	}
	cmd := Command(Need(t, "named"), "-n", "1", "-f", "-L", filepath.Join(dir, "log"), "-c", write("named.conf", conf))
	Start(t, cmd)
	t.Cleanup(func() {
		if log, _ := os.ReadFile(filepath.Join(dir, "log")); t.Failed() {
			t.Logf("BIND said:\n%s", log)
		}
	})
	n := Named{KeyFile: write("transfer.key", string(key)), Addr: netip.MustParseAddrPort(fmt.Sprint("127.0.0.1:", p.Port))}
	n.Stop = func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
	for zone := range p.Zones {
		Eventually(t, "BIND's loading of "+zone, func() bool {
			reply, _, err := (&dns.Client{Net: "tcp"}).Exchange(new(dns.Msg).SetQuestion(zone, dns.TypeSOA), n.Addr.String())
			return err == nil && reply.Authoritative
		})
	}
	return n
}

// Update makes one new version of a zone, by lines of nsupdate such as "delete NAME".
func (n Named) Update(t testing.TB, zone string, lines ...string) {
	t.Helper()
	cmd := Command(Need(t, "nsupdate"), "-k", n.KeyFile)
	cmd.Stdin = strings.NewReader(fmt.Sprintf("server %s %d\ncheck-names off\nzone %s\n%s\nsend\n", n.Addr.Addr(), n.Addr.Port(), zone, strings.Join(lines, "\n")))
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("nsupdate: %v\n%s", err, out)
	}
}

// Eventually waits for something that another process does, long enough for a loaded machine.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for began := time.Now(); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Since(began) > time.Minute {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}
