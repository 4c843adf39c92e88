//go:build linux

package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

// startWorld starts the name servers, and a web server on every edge.
func (b *bench) startWorld(w world) (a *authority, stop func(), err error) {
	if err := w.writeNear(b.nearFile()); err != nil {
		return nil, nil, err
	}
	a, err = startAuthority(w)
	if err != nil {
		return nil, nil, err
	}
	web, err := startWeb(b.caFile())
	if err != nil {
		a.conn.Close()
		return nil, nil, err
	}
	return a, func() {
		a.conn.Close()
		web.Close()
	}, nil
}

func (b *bench) caFile() string { return filepath.Join(b.dir, "ca.pem") }

// startWeb serves any name, under an authority that it writes to caFile.
func startWeb(caFile string) (*http.Server, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	from, until := time.Now().Add(-time.Hour), time.Now().AddDate(0, 2, 0)
	ca := &x509.Certificate{
		Subject: pkix.Name{CommonName: "perf"}, NotBefore: from, NotAfter: until,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	der, err := x509.CreateCertificate(rand.Reader, ca, ca, key.Public(), key)
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(caFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600); err != nil {
		return nil, err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	// The resolvers under test serve TLS with the authority's own certificate.
	own := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret})...)
	if err := os.WriteFile(filepath.Join(filepath.Dir(caFile), "server.pem"), own, 0o600); err != nil {
		return nil, err
	}
	certify := func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		leaf := &x509.Certificate{DNSNames: []string{hello.ServerName}, NotBefore: from, NotAfter: until}
		der, err := x509.CreateCertificate(rand.Reader, leaf, ca, key.Public(), key)
		return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, err
	}
	listener, err := net.Listen("tcp4", ":443")
	if err != nil {
		return nil, err
	}
	server := &http.Server{
		Handler:   http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}),
		TLSConfig: &tls.Config{GetCertificate: certify},
		ErrorLog:  log.New(io.Discard, "", 0), // the monitor hangs up after each handshake
	}
	go func() { _ = server.ServeTLS(listener, "", "") }()
	return server, nil
}
