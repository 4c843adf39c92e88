package dnssec

import (
	"crypto"
	"crypto/sha256"
	"encoding/binary"
	"sync/atomic"
)

// verified holds the digests of recent good signatures, each in the slot that its
// first bytes name. A zone sends the same SOA and NSEC3 records with denial after
// denial, and a digest costs a hundredth of a check.
var verified [1 << 14]atomic.Pointer[[sha256.Size]byte]

// signed reports whether sig is the key's signature over data.
func (k key) signed(data, sig []byte) bool {
	lengths := binary.BigEndian.AppendUint64(nil, uint64(len(k.rdata))<<32|uint64(len(sig)))
	digest := [sha256.Size]byte(sum(crypto.SHA256, lengths, k.rdata, sig, data))
	slot := &verified[int(binary.BigEndian.Uint16(digest[:]))%len(verified)]
	if known := slot.Load(); known != nil && *known == digest {
		return true
	}
	if !algorithms[k.algorithm](k.rdata[keyHeader:], data, sig) {
		return false
	}
	slot.Store(&digest)
	return true
}
