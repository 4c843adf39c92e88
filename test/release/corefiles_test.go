package release

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func corefiles(t *testing.T, program string) {
	c := newCampus(t, program, emptyWorld())
	etc := namedFiles(t, read(t, c.files.Hints))
	for _, path := range fixtures(t, "corefiles/*") {
		t.Run(path, func(t *testing.T) {
			own := *c
			own.t, own.home = t, t.TempDir()
			own.serve(strings.NewReplacer("/var/lib/activedns", own.home, "/etc/activedns", etc).Replace(read(t, path)))
		})
	}
}

// namedFiles returns a folder with what the Corefiles expect in /etc/activedns.
func namedFiles(t *testing.T, hints string) string {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{DNSNames: []string{"dns.campus.example"}, NotAfter: time.Now().Add(time.Hour)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)

	dir := t.TempDir()
	must(t, os.Mkdir(filepath.Join(dir, "logs"), 0o700))
	for name, text := range map[string]string{
		"anchor":     ". DS 1 8 2 " + strings.Repeat("AB", 32) + "\n",
		"blocklist":  "0.0.0.0 ads.example.net\n",
		"cert.pem":   string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})),
		"key.pem":    string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
		"lab.zone":   "@ 300 SOA ns hostmaster 1 7200 3600 86400 300\n@ 300 NS ns\nns 300 A 192.0.2.11\n",
		"logs/names": "www.example.org\n",
		"password":   "secret\n",
		"root.hints": hints,
		"sites.csv":  "1,www.example.com\n",
	} {
		write(t, filepath.Join(dir, name), text)
	}
	return dir
}
