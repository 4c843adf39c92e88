package input

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"

	"github.com/klauspost/compress/flate"
)

// Signatures, flags and methods, from PKWARE's APPNOTE, section 4.
const (
	zipMember     = "PK\x03\x04"
	zipDescriptor = "PK\x07\x08"
	zipDirectory  = "PK\x01\x02"
	zipEnd        = "PK\x05\x06"

	zipEncrypted = 1 << 0
	zipStreamed  = 1 << 3 // checksum and sizes follow the data

	zipStored   = 0
	zipDeflated = 8
)

type zipHeader struct {
	Signature               [4]byte
	Version, Flags, Method  uint16
	Modified, CRC           uint32
	StoredSize, Size        uint32
	NameLength, ExtraLength uint16
}

// zipReader reads a zip archive from the front. archive/zip starts from the
// directory at the end, which a pipe cannot seek to and a cut-off file lacks.
type zipReader struct {
	r      *bufio.Reader
	header zipHeader
	data   io.Reader // of the current member, or nil after its end
	crc    uint32
	err    error
}

func (z *zipReader) next() (string, io.Reader, error) {
	if _, err := io.Copy(io.Discard, z); err != nil {
		return "", nil, err
	}
	signature, err := z.r.Peek(4)
	switch {
	case err != nil:
		return "", nil, unexpected(err)
	case string(signature) == zipDirectory, string(signature) == zipEnd:
		return "", nil, io.EOF
	case string(signature) != zipMember:
		return "", nil, errors.New("zip: no member where one should start")
	}
	h := &z.header
	if err := binary.Read(z.r, binary.LittleEndian, h); err != nil {
		return "", nil, unexpected(err)
	}
	rest := make([]byte, int(h.NameLength)+int(h.ExtraLength))
	if _, err := io.ReadFull(z.r, rest); err != nil {
		return "", nil, unexpected(err)
	}
	switch {
	case h.Flags&zipEncrypted != 0:
		return "", nil, errors.New("zip: the archive is encrypted")
	case h.Method == zipDeflated:
		z.data = flate.NewReader(z.r) // takes no byte too many from a bufio.Reader
	case h.Method != zipStored:
		return "", nil, fmt.Errorf("zip: compression method %d is not supported; repack it with deflate", h.Method)
	case h.Flags&zipStreamed != 0:
		z.data = &untilDescriptor{r: z.r}
	default:
		z.data = &io.LimitedReader{R: z.r, N: storedSize(h.StoredSize, rest[h.NameLength:])}
	}
	z.crc = 0
	return string(rest[:h.NameLength]), z, nil
}

// storedSize looks in the Zip64 extra field for a size that overflows the header.
func storedSize(size uint32, extra []byte) int64 {
	for size == math.MaxUint32 && len(extra) >= 12 {
		if binary.LittleEndian.Uint16(extra) == 1 {
			return int64(binary.LittleEndian.Uint64(extra[4:]))
		}
		extra = extra[min(len(extra), 4+int(binary.LittleEndian.Uint16(extra[2:]))):]
	}
	return int64(size)
}

// Read reads the current member.
func (z *zipReader) Read(p []byte) (n int, err error) {
	if z.err == nil && z.data != nil {
		n, z.err = z.data.Read(p)
		z.crc = crc32.Update(z.crc, crc32.IEEETable, p[:n])
		if errors.Is(z.err, io.EOF) {
			z.err, z.data = z.finish(), nil
		}
	}
	if z.err == nil && z.data == nil {
		return n, io.EOF
	}
	return n, z.err
}

func (z *zipReader) finish() error {
	if limited, ok := z.data.(*io.LimitedReader); ok && limited.N > 0 {
		return io.ErrUnexpectedEOF
	}
	want := z.header.CRC
	if z.header.Flags&zipStreamed != 0 {
		// The descriptor's signature is optional, and its two sizes have four
		// or eight bytes each: what follows it tells which.
		if signature, _ := z.r.Peek(4); string(signature) == zipDescriptor {
			_, _ = z.r.Discard(4) // peeked, so it cannot fail
		}
		descriptor, err := z.r.Peek(16)
		if err != nil {
			return unexpected(err)
		}
		want = binary.LittleEndian.Uint32(descriptor)
		length := 20
		if next := string(descriptor[12:]); next == zipMember || next == zipDirectory {
			length = 12
		}
		if _, err := z.r.Discard(length); err != nil {
			return unexpected(err)
		}
	}
	if z.crc != want {
		return errors.New("zip: wrong checksum")
	}
	return nil
}

// untilDescriptor reads a stored member of unknown size. It ends at a
// descriptor's signature that is followed by the size read so far.
type untilDescriptor struct {
	r    *bufio.Reader
	size uint32
}

func (u *untilDescriptor) Read(p []byte) (int, error) {
	const needed = 12 // signature, checksum and the low half of the size
	window, err := u.r.Peek(4096)
	if len(window) < needed {
		return 0, unexpected(err)
	}
	if string(window[:4]) == zipDescriptor && binary.LittleEndian.Uint32(window[8:]) == u.size {
		return 0, io.EOF
	}
	safe := len(window) - len(zipDescriptor)
	if i := bytes.Index(window[1:], []byte(zipDescriptor)); i >= 0 {
		safe = 1 + i
	}
	n, err := u.r.Read(p[:min(len(p), safe)])
	u.size += uint32(n)
	return n, err
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
