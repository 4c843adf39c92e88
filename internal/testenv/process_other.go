//go:build !linux

package testenv

import (
	"errors"
	"os/exec"
)

func tie(*exec.Cmd) {}

func seal(cmd *exec.Cmd) { cmd.Err = errors.ErrUnsupported }
