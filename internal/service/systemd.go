package service

import (
	"cmp"
	"fmt"
	"os"
	"slices"

	"github.com/coreos/go-systemd/v22/activation"
	"github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"
)

// stored names the sockets that systemd kept for this process.
var stored []string

// notify is sd_notify(3), whose Go port cannot send files. Nothing comes of a notice
// that is lost but systemd's own complaint.
func notify(state string, files ...*os.File) (sent bool) {
	path := os.Getenv("NOTIFY_SOCKET")
	if path == "" {
		return false
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	var rights []byte
	for _, file := range files {
		rights = append(rights, unix.UnixRights(int(file.Fd()))...)
	}
	return unix.Sendmsg(fd, []byte(state), rights, &unix.SockaddrUnix{Name: path}, 0) == nil
}

func fromSystemd() []*os.File {
	files := activation.Files(true)
	slices.SortStableFunc(files, func(a, b *os.File) int { return cmp.Compare(a.Name(), b.Name()) })
	for _, file := range files {
		stored = append(stored, file.Name())
	}
	return files
}

// Reloading tells systemd of a reload, and returns what tells it of the end.
func Reloading() (ended func()) {
	notify(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
	return func() { notify(daemon.SdNotifyReady) }
}

// Stopping begins a drain, and leaves the sockets with systemd. Through a restart,
// queries then wait in them. A process that has been replaced does neither.
func Stopping() {
	if Replaced() {
		return
	}
	Draining.Store(true)
	files, _ := copies() // a restart then opens its own
	defer closeAll(files)
	for i, file := range files {
		passedOn.Store(notify(fmt.Sprintf("FDSTORE=1\nFDNAME=activedns-%05d", i), file))
	}
	notify(daemon.SdNotifyStopping)
}
