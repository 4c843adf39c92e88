package bolt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"unsafe"

	"go.etcd.io/bbolt"

	"github.com/activedns/activedns/table"
)

// The layout of a bbolt file, in its version 2.
const (
	pageHeader, element, bucketHeader = 16, 16, 16
	branchPage, leafPage, freePage    = 0x01, 0x02, 0x10
	bucketLeaf                        = 0x01
	metaRoot, metaFree, metaTx        = pageHeader + 16, pageHeader + 32, pageHeader + 48
	// maxDepth is far above that of any real tree.
	maxDepth = 64
)

var order = binary.NativeEndian

// pages is a mapped file whose structure is being checked. bbolt trusts that structure:
// a page that points at itself or claims a vast size takes all memory, which no
// recover can catch, and a page wrongly listed as free is written over.
type pages struct {
	file []byte
	size uint64
	seen []bool
}

// check must run under guarded, since an offset that is out of range panics.
func check(tx *bbolt.Tx) error {
	info := tx.DB().Info()
	p := pages{file: unsafe.Slice(*(**byte)(unsafe.Pointer(&info.Data)), tx.Size()), size: uint64(info.PageSize)}
	p.seen = make([]bool, uint64(len(p.file))/p.size)
	p.seen[0], p.seen[1] = true, true
	meta := p.file[uint64(tx.ID())%2*p.size:]
	if order.Uint64(meta[metaTx:]) != uint64(tx.ID()) || order.Uint64(meta[metaRoot:]) != uint64(tx.Cursor().Bucket().Root()) {
		meta = p.file[uint64(tx.ID()+1)%2*p.size:] // a backup has them the other way round
	}
	err := p.tree(order.Uint64(meta[metaRoot:]), nil, nil, 0)
	if free := order.Uint64(meta[metaFree:]); err == nil && free != math.MaxUint64 {
		err = p.freeList(free)
	}
	if err != nil {
		return fmt.Errorf("%w: the file is damaged (%w)", table.ErrUnreadable, err)
	}
	return nil
}

func (p *pages) claim(id uint64) error {
	if id >= uint64(len(p.seen)) || p.seen[id] {
		return fmt.Errorf("page %d is past the end, or is used twice", id)
	}
	p.seen[id] = true
	return nil
}

// page claims a page and those that it overflows into.
func (p *pages) page(id uint64) ([]byte, error) {
	if err := p.claim(id); err != nil {
		return nil, err
	}
	page := p.file[id*p.size:]
	if order.Uint64(page) != id {
		return nil, fmt.Errorf("page %d has another number", id)
	}
	overflow := uint64(order.Uint32(page[12:]))
	for i := range overflow {
		if err := p.claim(id + 1 + i); err != nil {
			return nil, err
		}
	}
	end := (1 + overflow) * p.size
	return page[:end:end], nil
}

// tree checks the pages from one down. Their keys lie from low up to, but not at, high.
func (p *pages) tree(id uint64, low, high []byte, depth int) error {
	page, err := p.page(id)
	if err != nil {
		return err
	}
	return p.node(page, low, high, depth)
}

func (p *pages) node(page, low, high []byte, depth int) error {
	kind, count := order.Uint16(page[8:]), int(order.Uint16(page[10:]))
	if depth > maxDepth || kind != leafPage && (kind != branchPage || count == 0) {
		return errors.New("a page is of the wrong kind")
	}
	// An element has the offset and the size of its key. A leaf's has its flags before them.
	keyOf := func(i int) (head, key, rest []byte) {
		head = page[pageHeader+i*element:]
		at := head
		if kind == leafPage {
			at = head[4:]
		}
		rest = head[order.Uint32(at):]
		return head, rest[:order.Uint32(at[4:])], rest[order.Uint32(at[4:]):]
	}
	for i := range count {
		head, key, rest := keyOf(i)
		next := high
		if i+1 < count {
			_, next, _ = keyOf(i + 1)
		}
		if len(key) == 0 || bytes.Compare(key, low) < 0 || next != nil && bytes.Compare(key, next) >= 0 {
			return errors.New("keys are out of order")
		}
		var err error
		if kind == branchPage {
			err = p.tree(order.Uint64(head[8:]), key, next, depth+1)
		} else if size := order.Uint32(head[12:]); len(rest[:size]) > 0 && order.Uint32(head)&bucketLeaf != 0 {
			err = p.bucket(rest[:size:size], depth+1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *pages) bucket(value []byte, depth int) error {
	if root := order.Uint64(value); root != 0 {
		return p.tree(root, nil, nil, depth)
	}
	inline := value[bucketHeader:]
	if order.Uint16(inline[8:]) != leafPage {
		return errors.New("a small bucket is of the wrong kind")
	}
	return p.node(inline, nil, nil, depth)
}

func (p *pages) freeList(id uint64) error {
	page, err := p.page(id)
	if err != nil {
		return err
	}
	if order.Uint16(page[8:]) != freePage {
		return errors.New("the list of free pages is of the wrong kind")
	}
	count, ids := uint64(order.Uint16(page[10:])), page[pageHeader:]
	if count == math.MaxUint16 { // the true count comes first
		count, ids = order.Uint64(ids), ids[8:]
	}
	for i := range count {
		if err := p.claim(order.Uint64(ids[8*i:])); err != nil {
			return err
		}
	}
	return nil
}
