package input

import (
	"bytes"
	"hash/maphash"
	"slices"
)

// fingerprintLines reaches well past any log's header, into lines with times and ports.
const fingerprintLines = 256

var fingerprintSeed = maphash.MakeSeed()

// Fingerprint identifies a log by its first lines, which stay the same while it
// grows, is renamed and is compressed. It holds hashes, so no client address.
type Fingerprint []uint64

// NewFingerprint takes the start of a stream.
func NewFingerprint(head []byte) Fingerprint {
	var f Fingerprint
	for line := range bytes.Lines(head) {
		if len(f) == fingerprintLines || line[len(line)-1] != '\n' {
			break
		}
		f = append(f, maphash.Bytes(fingerprintSeed, line))
	}
	return f
}

// Matches reports whether one stream starts as the other does.
func (f Fingerprint) Matches(other Fingerprint) bool {
	n := min(len(f), len(other))
	return n > 0 && slices.Equal(f[:n], other[:n])
}
