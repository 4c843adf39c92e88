//go:build !linux

package lane

import "errors"

// sockets has no use here: the lane stands aside before it would listen.
type sockets struct{}

func listen(*lane, int) (*sockets, error) { return nil, errors.ErrUnsupported }

func (*sockets) handOver(*lane, int) {}
func (*sockets) strayed()            {}
func (*sockets) stopReading()        {}
func (*sockets) close()              {}
