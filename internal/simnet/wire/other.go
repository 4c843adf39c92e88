//go:build !linux

package wire

import (
	"errors"
	"os"
	"time"
)

var errNotLinux = errors.New("network namespaces need Linux")

type namespace struct{ *os.File }

func newNamespace() (*namespace, error) { return nil, errNotLinux }

func (*namespace) do(func() error) error { return errNotLinux }

func openTUN(string) (*os.File, error) { return nil, errNotLinux }

type alarm struct{ *os.File }

func newAlarm() (alarm, error) { return alarm{}, errNotLinux }

func (alarm) set(time.Duration) {}

func (alarm) wait() error { return errNotLinux }
