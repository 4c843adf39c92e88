package feed

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/policy/rules"
)

// maxDifferences is the bytes of differences at which they are merged into the full copy.
const maxDifferences = 16 << 20

// operation begins an entry of a journal. The length of a record follows, in two bytes,
// and then the record as on the wire.
type operation byte

const (
	added     operation = '+'
	deleted   operation = '-'
	committed operation = '=' // the SOA that ends a transfer
)

// journal is the copy of a transferred zone: a full transfer, and the differences since.
type journal struct {
	keptCopy
	full, size int64 // where the full transfer ends, and the last whole difference
	buffer     []byte
}

func (j *journal) write(out io.Writer, op operation, rr dns.RR) error {
	if j.buffer == nil {
		j.buffer = make([]byte, dns.MaxMsgSize)
	}
	end, err := dns.PackRR(rr, j.buffer, 3, nil, false)
	if err != nil {
		return err
	}
	j.buffer[0] = byte(op)
	binary.BigEndian.PutUint16(j.buffer[1:], uint16(end-3))
	_, err = out.Write(j.buffer[:end])
	return err
}

// each visits the entries from one place in the file on. It stops with no error at the
// first that is not whole.
func (j *journal) each(from int64, visit func(op operation, rr dns.RR, end int64) error) error {
	file, _, err := j.open()
	if err != nil {
		return err
	}
	defer file.Close()
	in, wire := bufio.NewReaderSize(io.NewSectionReader(file, from, 1<<62), 64<<10), make([]byte, dns.MaxMsgSize)
	for end := from; ; {
		_, noHead := io.ReadFull(in, wire[:3])
		op, record := operation(wire[0]), wire[:binary.BigEndian.Uint16(wire[1:])]
		_, noRecord := io.ReadFull(in, record)
		rr, _, damaged := dns.UnpackRR(record, 0)
		if noHead != nil || noRecord != nil || damaged != nil || len(record) == 0 {
			return nil
		}
		end += int64(3 + len(record))
		if err := visit(op, rr, end); err != nil {
			return err
		}
	}
}

// stored is the last whole version in a journal.
type stored struct {
	zone      *rules.Zone
	soa       *dns.SOA
	confirmed time.Time
}

// replay drops a difference that a crash has cut short.
func (j *journal) replay(origin string) (s stored, err error) {
	// A draft for each difference would copy too much, so the last whole one is found first.
	err = j.each(int64(headerSize), func(op operation, rr dns.RR, end int64) error {
		if soa, ok := rr.(*dns.SOA); ok && op == committed {
			s.soa, j.full, j.size = soa, cmp.Or(j.full, end), end
		}
		return nil
	})
	if err != nil || s.soa == nil {
		return s, cmp.Or(err, errors.New("it is damaged"))
	}
	s.zone = rules.NewZone(origin)
	err = j.each(int64(headerSize), func(op operation, rr dns.RR, end int64) error {
		switch {
		case end > j.size || op == committed:
			return nil
		case op == deleted:
			return s.zone.Delete(rr)
		}
		return s.zone.Add(rr)
	})
	info, missing := os.Stat(j.path)
	if missing == nil {
		s.confirmed = info.ModTime()
	}
	return s, cmp.Or(err, missing)
}

// replace makes a full transfer the whole journal.
func (j *journal) replace(d *draft, entries int) error {
	if err := d.keep(entries); err != nil {
		return err
	}
	info, err := d.file.Stat()
	if err == nil {
		j.full, j.size = info.Size(), info.Size()
	}
	return err
}

func (j *journal) append(difference []byte, entries int) error {
	file, err := os.OpenFile(j.path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = file.WriteAt(difference, j.size)
	j.size += int64(len(difference))
	err = cmp.Or(err, file.Truncate(j.size), seal(file, entries))
	if err == nil && j.size-j.full > maxDifferences {
		return j.merge(entries)
	}
	return err
}

// merge writes the journal anew as one full transfer.
func (j *journal) merge(entries int) error {
	identity := func(rr dns.RR) string {
		untimed := dns.Copy(rr)
		untimed.Header().Ttl = 0
		return untimed.String()
	}
	last := map[string]int64{} // for each record of the differences, the entry that settles it
	owners := map[string]bool{}
	err := j.each(j.full, func(_ operation, rr dns.RR, end int64) error {
		last[identity(rr)], owners[rr.Header().Name] = end, true
		return nil
	})
	d := j.draft()
	defer d.close()
	err = cmp.Or(err, j.each(int64(headerSize), func(op operation, rr dns.RR, end int64) error {
		if end == j.size || op == added && (!owners[rr.Header().Name] || cmp.Or(last[identity(rr)], end) == end) {
			return j.write(d, op, rr)
		}
		return nil
	}))
	if err != nil {
		return err
	}
	return j.replace(d, entries)
}
