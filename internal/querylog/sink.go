package querylog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync/atomic"
	"syscall"
)

// Rotation says when a file gives way to a new one. With a Size of zero it never does.
type Rotation struct {
	Size int64
	Keep int // old files, from FILE.1 on
}

// Disk is the Sink for a path, which may be that of a pipe.
type Disk struct {
	Path     string
	Rotation atomic.Pointer[Rotation] // a reload may change it

	file *os.File
}

// Write implements Sink. With no lines it only opens the file.
func (d *Disk) Write(lines []byte) (written int, err error) {
	for {
		info, err := d.open()
		if err != nil || written == len(lines) {
			return written, err
		}
		part, rotation := lines[written:], d.Rotation.Load()
		if room := rotation.Size - info.Size(); rotation.Size > 0 && info.Mode().IsRegular() && int64(len(part)) > room {
			part = wholeLines(part[:max(room, 0)])
			if len(part) == 0 && info.Size() == 0 {
				part = lines[written:][:bytes.IndexByte(lines[written:], '\n')+1] // one line is longer than a file
			}
		}
		if len(part) == 0 {
			if err := d.rotate(rotation.Keep); err != nil {
				return written, err
			}
			continue
		}
		n, err := d.file.Write(part)
		if err != nil {
			n = len(wholeLines(part[:n]))
			_ = d.file.Truncate(info.Size() + int64(n)) // half a line would spoil the next; a pipe has none left
			d.Close()
			return written + n, err
		}
		written += n
	}
}

func wholeLines(text []byte) []byte { return text[:bytes.LastIndexByte(text, '\n')+1] }

func (d *Disk) open() (_ fs.FileInfo, err error) {
	if d.file == nil {
		// Without O_NONBLOCK, a pipe that nobody reads would never open.
		d.file, err = os.OpenFile(d.Path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, 0o640)
		if err != nil {
			return nil, err
		}
	}
	return d.file.Stat()
}

func (d *Disk) rotate(keep int) error {
	d.Close()
	if keep == 0 {
		return os.Remove(d.Path)
	}
	for i := keep - 1; i > 0; i-- {
		if err := os.Rename(fmt.Sprint(d.Path, ".", i), fmt.Sprint(d.Path, ".", i+1)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := os.Rename(d.Path, d.Path+".1"); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil // somebody has moved it already
}

// Close implements Sink.
func (d *Disk) Close() {
	if d.file != nil {
		d.file.Close()
		d.file = nil
	}
}

// Stream is the Sink for the standard output.
type Stream struct{ io.Writer }

func (s Stream) Write(lines []byte) (int, error) {
	if len(lines) == 0 {
		return 0, nil
	}
	return s.Writer.Write(lines)
}

// Close implements Sink, and leaves the stream open.
func (Stream) Close() {}
