// Package formats recognises query logs and lists, and counts the names in them.
package formats

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/activedns/activedns/urlselector/internal/hostname"
	"github.com/activedns/activedns/urlselector/internal/input"
	"github.com/activedns/activedns/urlselector/internal/tally"
)

// ErrEmpty is the cause when a file holds nothing, as a log does just after rotation.
var ErrEmpty = errors.New("the file is empty")

// Report says what a file turned out to be.
type Report struct {
	Formats  []string
	List     bool // it holds lists and no log
	Counted  bool // it says how often each name was asked
	Head     input.Fingerprint
	Warnings []error
}

// Read adds the names in a file to counts.
func Read(ctx context.Context, file input.File, counts *tally.Tally) (Report, error) {
	f, err := file.Open()
	if err != nil {
		return Report{}, err
	}
	defer f.Close()
	lines, start := bufio.NewScanner(f), counts.LastPlace()
	for lines.Scan() && ctx.Err() == nil {
		if name, ok := hostname.Append(nil, bytes.TrimSpace(lines.Bytes())); ok {
			counts.Add(name, 1, counts.LastPlace()+1)
		}
	}
	if counts.LastPlace() == start {
		return Report{}, fmt.Errorf("%s: no names found", file.Path)
	}
	return Report{Formats: []string{"list"}, List: true}, lines.Err()
}
