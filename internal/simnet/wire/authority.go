package wire

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/simnet"
)

const (
	maxCerts = 1 << 15 // kept for reuse; clients choose the names
	year     = 365 * 24 * time.Hour
)

// An authority issues each certificate when a client first asks for it.
type authority struct {
	key  *ecdsa.PrivateKey
	root *x509.Certificate

	mu       sync.Mutex
	issued   map[certSpec]*tls.Certificate
	leafKeys map[int]*ecdsa.PrivateKey // by simnet.Page.Key
}

type certSpec struct {
	name    string
	state   simnet.Cert
	expires int64
	key     int
}

func newAuthority() (a *authority, err error) {
	a = &authority{issued: map[certSpec]*tls.Certificate{}, leafKeys: map[int]*ecdsa.PrivateKey{}}
	a.key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	root := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "simnet authority"},
		NotBefore: time.Now().Add(-year), NotAfter: time.Now().Add(year),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	der, err := x509.CreateCertificate(rand.Reader, root, root, a.key.Public(), a.key)
	if err != nil {
		return nil, err
	}
	a.root, err = x509.ParseCertificate(der)
	return a, err
}

func (a *authority) pem() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: a.root.Raw})
}

// certificate returns what a host with this page shows to a client that asks for name.
func (a *authority) certificate(name string, page simnet.Page) (*tls.Certificate, error) {
	if page.Cert == simnet.WrongName || name == "" {
		name = "default.sim-hosting.net"
	}
	expires := page.Expires
	if page.Cert == simnet.Expired {
		expires = time.Now().Add(-time.Hour)
	}
	if time.Until(expires).Abs() > 24*time.Hour { // so that it can be reused
		expires = expires.Truncate(time.Hour)
	}
	spec := certSpec{name, page.Cert, expires.Unix(), page.Key}

	a.mu.Lock()
	defer a.mu.Unlock()
	if cert := a.issued[spec]; cert != nil {
		return cert, nil
	}
	leafKey := a.leafKeys[page.Key]
	if leafKey == nil {
		fresh, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		if err != nil {
			return nil, err
		}
		leafKey, a.leafKeys[page.Key] = fresh, fresh
	}
	leaf := &x509.Certificate{
		// SmartDNS 40 refuses a certificate that has no common name.
		Subject: pkix.Name{Organization: []string{"simnet"}, CommonName: name}, DNSNames: []string{name},
		NotBefore: a.root.NotBefore, NotAfter: expires,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	issuer, key := a.root, a.key
	if page.Cert == simnet.Untrusted {
		issuer, key = leaf, leafKey
	}
	der, err := x509.CreateCertificate(rand.Reader, leaf, issuer, leafKey.Public(), key)
	if err != nil {
		return nil, err
	}
	if len(a.issued) == maxCerts {
		clear(a.issued)
	}
	a.issued[spec] = &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: leafKey}
	return a.issued[spec], nil
}
