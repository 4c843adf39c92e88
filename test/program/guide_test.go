package program

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
)

const serverName = "dns.campus.example"

// blocksIn returns those that a page marks as being in a language.
func blocksIn(page, language string) (blocks []string) {
	for _, match := range regexp.MustCompile("(?s)(?:```|~~~) ?(\\w*)\n(.*?)(?:```|~~~)").FindAllStringSubmatch(page, -1) {
		if match[1] == language {
			blocks = append(blocks, match[2])
		}
	}
	return blocks
}

// fromManual returns the first Corefile under a heading.
func fromManual(t *testing.T, page, heading string) string {
	_, rest, _ := strings.Cut(read(t, checkout, "docs", page), "# "+heading+"\n")
	section, _, _ := strings.Cut(rest, "\n## ")
	corefiles := blocksIn(section, "corefile")
	if len(corefiles) == 0 {
		t.Fatalf("%s has no Corefile under %q", page, heading)
	}
	return corefiles[0]
}

// documented is a server that runs a Corefile of the docs, with the files that they name.
type documented struct {
	*process
	corefile string
	reloads  int
	roots    *x509.CertPool
}

func startDocumented(t *testing.T, program, text string) documented {
	t.Helper()
	etc := t.TempDir()
	write(t, filepath.Join(etc, "blocklist"), "0.0.0.0 ads.example.net\n")
	write(t, filepath.Join(etc, "transfer.key"), `key "transfer" { algorithm hmac-sha256; secret "c2VjcmV0"; };`)
	write(t, filepath.Join(etc, "lab.zone"), "@ 300 SOA ns hostmaster 1 7200 3600 86400 300\n@ 300 NS ns\nns 300 A 192.0.2.11\n")
	d := documented{roots: certify(t, etc)}
	d.corefile = save(t, strings.NewReplacer("/var/lib/activedns", t.TempDir(), "/var/log/activedns", t.TempDir(), "/etc/activedns", etc).Replace(text))
	d.process = start(t, program, "serve", "-c", d.corefile)
	if line := d.await(`activedns is serving|activedns: .*Corefile.*`)[0]; line != "activedns is serving" {
		t.Fatalf("%s\n%s", line, text)
	}
	return d
}

func (d *documented) reload(text string) {
	d.t.Helper()
	d.reloads++
	write(d.t, d.corefile, text)
	must(d.t, d.Process.Signal(syscall.SIGHUP))
	d.await(fmt.Sprintf(`(?s)(Reloading complete.*){%d}`, d.reloads))
}

// certify leaves a key and its certificate in dir.
func certify(t *testing.T, dir string) *x509.CertPool {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{DNSNames: []string{serverName}, NotAfter: time.Now().Add(time.Hour)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	write(t, filepath.Join(dir, "cert.pem"), string(certPEM))
	write(t, filepath.Join(dir, "key.pem"), string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret})))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certPEM)
	return roots
}

// documentedCorefiles starts each one under deploy, and each that a page marks as one.
func documentedCorefiles(t *testing.T, program string) {
	var corefiles []string
	for _, pattern := range []string{"*.md", "docs/*/*.md", "plugin/*.md", "plugin/*/*.md", "deploy/*/Corefile"} {
		paths, _ := filepath.Glob(filepath.Join(checkout, pattern))
		for _, path := range paths {
			if filepath.Base(path) == "Corefile" {
				corefiles = append(corefiles, read(t, path))
			}
			corefiles = append(corefiles, blocksIn(read(t, path), "corefile")...)
		}
	}
	if len(corefiles) < 15 {
		t.Fatalf("only %d were found", len(corefiles))
	}
	for _, text := range corefiles {
		startDocumented(t, program, text).terminate()
	}
}

// inFront goes from shadow mode to steering and back, as the guide does.
func inFront(t *testing.T, program string) {
	upstream(t, upstreamAddr, "", far)
	d := startDocumented(t, program, withSite(fromManual(t, "move-in/in-front.md", "In front of BIND or Unbound"), measuredSite(t, site)))
	eventually(t, "shadow mode reports a gain", func() bool {
		expectAnswer(t, site, far)
		return scrape(t)[`coredns_activedns_rtt_saved_seconds_sum{family="ipv4"}`] > 0
	})
	if shadow := scrape(t)["coredns_activedns_shadow"]; shadow != 1 {
		t.Errorf("the shadow metric is %v", shadow)
	}
	shadow := read(t, d.corefile)
	d.reload(strings.Replace(shadow, "mode shadow", "mode steer", 1))
	awaitSteering(t)
	expectOutput(t, ``, 0, program, "pause", "--all")
	expectAnswer(t, site, far)
	if all := scrape(t); all["coredns_activedns_paused"] != 1 || all[`coredns_activedns_orders{action="pause"}`] != 1 {
		t.Error("the pause is not in the metrics")
	}
	expectOutput(t, ``, 0, program, "resume", "--all")
	awaitSteering(t)
	d.reload(shadow)
	expectAnswer(t, site, far)
	d.terminate()
}

// filteringUpstream shows that the guide's except line is needed, and is enough.
func filteringUpstream(t *testing.T, program string) {
	const safe = "safe.search.example"
	upstream(t, upstreamAddr, safe, far)
	corefile := withSite(fromManual(t, "move-in/in-front.md", "A filtering upstream"), measuredSite(t, safe))
	d := startDocumented(t, program, strings.Replace(corefile, safe, "", 1))
	awaitSteering(t)
	d.terminate()

	d = startDocumented(t, program, corefile)
	eventually(t, "the table is loaded", func() bool { return scrape(t)[`coredns_activedns_duty{duty="leading"}`] == 1 })
	expectAnswer(t, site, far)
	d.terminate()
}

// encrypted asks for a steered name over each transport.
func encrypted(t *testing.T, program string) {
	upstream(t, upstreamAddr, "", far)
	// The site has port 443 on its own addresses.
	corefile := strings.Replace(fromManual(t, "configure/listeners.md", "DoT, DoH and DoQ"), "recurse", "bind 127.0.0.1\nforward . "+upstreamAddr, 1)
	d := startDocumented(t, program, withSite(corefile, measuredSite(t, site)))
	awaitSteering(t)
	query := new(dns.Msg).SetQuestion(site+".", dns.TypeA)
	query.Id = 0 // RFC 9250 section 4.2.1
	packet, err := query.Pack()
	must(t, err)
	for name, exchange := range map[string]func(*testing.T, *tls.Config, []byte) []byte{"DoT": overTLS, "DoH": overHTTPS, "DoQ": overQUIC} {
		reply := new(dns.Msg)
		must(t, reply.Unpack(exchange(t, &tls.Config{ServerName: serverName, RootCAs: d.roots}, packet)))
		if first(reply) != near {
			t.Errorf("over %s:\n%v", name, reply)
		}
	}
	const hint = ` ipv4hint="127.0.0.1"`
	expectFrom(t, "127.0.0.1", "_dns.resolver.arpa", dns.TypeSVCB, "NOERROR 1 "+serverName+`. alpn="h2" port="443"`+hint+` dohpath="/dns-query{?dns}"`+
		" 2 "+serverName+`. alpn="dot" port="853"`+hint+" 3 "+serverName+`. alpn="doq" port="853"`+hint)
	d.terminate()
}

func overTLS(t *testing.T, config *tls.Config, query []byte) []byte {
	conn, err := tls.Dial("tcp", "127.0.0.1:853", config)
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	writeFrame(t, conn, query)
	return readFrame(t, conn)
}

func overHTTPS(t *testing.T, config *tls.Config, query []byte) []byte {
	client := http.Client{Transport: &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: true}, Timeout: time.Minute}
	defer client.CloseIdleConnections()
	response, err := client.Post("https://127.0.0.1/dns-query", "application/dns-message", bytes.NewReader(query))
	must(t, err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	must(t, err)
	return reply
}

func overQUIC(t *testing.T, config *tls.Config, query []byte) []byte {
	config.NextProtos = []string{"doq"}
	conn, err := quic.DialAddr(t.Context(), "127.0.0.1:853", config, nil)
	must(t, err)
	defer func() { _ = conn.CloseWithError(0, "") }()
	stream, err := conn.OpenStream()
	must(t, err)
	writeFrame(t, stream, query)
	must(t, stream.Close())
	return readFrame(t, stream)
}

func writeFrame(t *testing.T, w io.Writer, packet []byte) {
	_, err := w.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...))
	must(t, err)
}

func readFrame(t *testing.T, r io.Reader) []byte {
	var length uint16
	must(t, binary.Read(r, binary.BigEndian, &length))
	packet := make([]byte, length)
	_, err := io.ReadFull(r, packet)
	must(t, err)
	return packet
}
