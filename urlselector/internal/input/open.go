package input

import (
	"io"
	"os"
)

// Open opens the file.
func (f File) Open() (io.ReadCloser, error) {
	if f.stdin != nil {
		return io.NopCloser(f.stdin), nil
	}
	return os.Open(f.Path)
}
