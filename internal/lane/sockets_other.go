//go:build !linux

package lane

import "errors"

// Sockets exists only on Linux.
type Sockets struct{}

// Listen fails.
func Listen(*Lane, string, int) (*Sockets, error) { return nil, errors.New("it needs Linux") }

func (*Sockets) HandOver(*Lane, int) {}
func (*Sockets) Strayed()            {}
func (*Sockets) StopReading()        {}
func (*Sockets) Close()              {}
