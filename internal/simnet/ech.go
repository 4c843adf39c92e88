package simnet

import (
	"crypto/ecdh"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
)

// echKey is the one key of all sites that have ECH.
type echKey struct {
	number          byte
	config, private []byte
}

// RotateECH gives the world a new ECH key. Hosts forget the old one at once.
func (w *World) RotateECH() {
	const (
		version    = "\xfe\x0d"
		x25519     = "\x00\x20"
		suite      = "\x00\x01\x00\x01" // HKDF-SHA256 and AES-128-GCM
		publicName = "ech.sim-hosting.net"
	)
	w.mu.Lock()
	defer w.mu.Unlock()
	number := w.ech.number + 1
	seed := sha256.Sum256(fmt.Append(nil, w.seed, "ech", number))
	key, err := ecdh.X25519().NewPrivateKey(seed[:])
	if err != nil {
		panic(err) // any 32 bytes are a key
	}
	contents := slices.Concat([]byte{number}, []byte(x25519), sized(key.PublicKey().Bytes()), sized([]byte(suite)),
		[]byte{0, byte(len(publicName))}, []byte(publicName), sized(nil))
	w.ech = echKey{number, append([]byte(version), sized(contents)...), seed[:]}
}

// ECHKey returns the ECHConfig that a host accepts, and its private key, or nothing.
// Package wire is built on it.
func (w *World) ECHKey(addr netip.Addr) (config, private []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if h := w.hosts[addr]; h == nil || h.NoECH {
		return nil, nil
	}
	return w.ech.config, w.ech.private
}

// sized puts the length in front, which also makes an ECHConfigList of one ECHConfig.
func sized(data []byte) []byte {
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(data))), data...)
}
