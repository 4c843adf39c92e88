package wire

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// An alarm is a kernel timer. Go's own fire up to a millisecond late, which is
// more than lies between neighbouring edges.
type alarm struct{ *os.File }

func newAlarm() (alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return alarm{}, os.NewSyscallError("timerfd_create", err)
	}
	return alarm{os.NewFile(uintptr(fd), "timerfd")}, nil
}

// set replaces the time at which wait returns. It fails only once the alarm is
// closed, and wait reports that.
func (a alarm) set(after time.Duration) {
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(max(after, 1)))} // zero would disarm it
	if conn, err := a.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { _ = unix.TimerfdSettime(int(fd), 0, &spec, nil) })
	}
}

func (a alarm) wait() error {
	var expirations [8]byte
	_, err := a.Read(expirations[:])
	return err
}
