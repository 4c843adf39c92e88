package listen

import (
	"errors"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/activedns/activedns/internal/socket"
)

// filesEvery is how often the free descriptors are looked at.
const filesEvery = 100 * time.Millisecond

func spareFiles() int { return min(socket.MaxFiles()/2, max(minSpareFiles, socket.MaxFiles()/32)) }

// maxSockets bounds the TCP connections of all listeners.
func maxSockets() int { return socket.MaxFiles() - spareFiles() }

// watchFiles ends connections while resolving needs more descriptors than are spare.
var watchFiles = sync.OnceFunc(func() {
	go func() {
		for range time.Tick(filesEvery) {
			if shortOfFiles() {
				freeFiles()
			}
		}
	}()
})

// shortOfFiles goes by the number of a new descriptor, which is the lowest that is free.
func shortOfFiles() bool {
	file, err := os.Open(os.DevNull)
	if err != nil {
		return errors.Is(err, syscall.EMFILE)
	}
	defer file.Close()
	return int(file.Fd()) > socket.MaxFiles()-spareFiles()/2
}

// freeFiles leaves a quarter of the descriptors to connections, whatever else wants them.
func freeFiles() {
	lackFiles(nil, sockets.Shed(max(sockets.Len()-spareFiles()/2, socket.MaxFiles()/4)))
}
