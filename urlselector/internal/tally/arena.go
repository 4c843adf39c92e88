package tally

import (
	"encoding/binary"
	"iter"
)

// A record starts with these fields, and its name follows.
const (
	missedAt   = 0  // queries that the name may have lost before it was added
	placeAt    = 8  // its position in a list
	countAt    = 12 // queries since it was added
	lengthAt   = 20 // the name's length
	headerSize = 21
)

// record is the arena from the start of one record on.
type record []byte

func (r record) count() uint64      { return binary.LittleEndian.Uint64(r[countAt:]) }
func (r record) setCount(n uint64)  { binary.LittleEndian.PutUint64(r[countAt:], n) }
func (r record) setMissed(n uint64) { binary.LittleEndian.PutUint64(r[missedAt:], n) }
func (r record) most() uint64       { return r.count() + binary.LittleEndian.Uint64(r[missedAt:]) }
func (r record) place() uint32      { return binary.LittleEndian.Uint32(r[placeAt:]) }
func (r record) setPlace(n uint32)  { binary.LittleEndian.PutUint32(r[placeAt:], n) }
func (r record) size() int          { return headerSize + int(r[lengthAt]) }
func (r record) name() []byte       { return r[headerSize:r.size()] }

const (
	chunkBits = 16
	chunkSize = 1 << chunkBits
)

// arena holds records in order of arrival. It grows by chunks, so growing
// copies nothing and leaves no garbage. An address is a chunk's number, from
// 1, above an offset; it is never zero.
type arena struct {
	chunks [][]byte
	last   int // the chunk being filled; any later ones are empty
	size   int // bytes in records
}

func (a *arena) at(address uint32) record {
	return a.chunks[address>>chunkBits-1][address&(chunkSize-1):]
}

func (a *arena) append(name []byte) (uint32, record) {
	address, r := a.reserve(headerSize + len(name))
	clear(r[:headerSize])
	r[lengthAt] = byte(len(name))
	copy(r[headerSize:], name)
	return address, r
}

func (a *arena) reserve(size int) (uint32, record) {
	if len(a.chunks) > 0 && len(a.chunks[a.last])+size > chunkSize {
		a.last++
	}
	if a.last == len(a.chunks) {
		a.chunks = append(a.chunks, make([]byte, 0, chunkSize))
	}
	offset := len(a.chunks[a.last])
	a.chunks[a.last] = a.chunks[a.last][:offset+size]
	a.size += size
	return uint32((a.last+1)<<chunkBits | offset), a.chunks[a.last][offset:]
}

func (a *arena) all() iter.Seq2[uint32, record] {
	return func(yield func(uint32, record) bool) {
		for i, chunk := range a.chunks {
			for offset := 0; offset < len(chunk); {
				r := record(chunk[offset:])
				size := r.size() // before keep moves another record over it
				if !yield(uint32((i+1)<<chunkBits|offset), r[:size]) {
					return
				}
				offset += size
			}
		}
	}
}

// keep drops the other records and closes the gaps, in place: writing never
// overtakes reading.
func (a *arena) keep(wanted func(record) bool) {
	packed := arena{chunks: make([][]byte, len(a.chunks))}
	for i, chunk := range a.chunks {
		packed.chunks[i] = chunk[:0]
	}
	for _, r := range a.all() {
		if wanted(r) {
			_, to := packed.reserve(len(r))
			copy(to, r)
		}
	}
	*a = packed
}
