package wiretest

import (
	"os"
	"os/exec"
	"strconv"
	"sync"
	"syscall"

	"github.com/activedns/activedns/internal/testenv"
)

const headStart = 10

// hurried raises this process's priority, if it may. It carries every packet of its
// worlds, so a wait for a processor would show in their RTTs.
var hurried = sync.OnceValue(func() bool {
	threads, err := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		err = syscall.Setpriority(syscall.PRIO_PROCESS, id, -headStart)
		if os.IsPermission(err) {
			break
		}
	}
	return len(threads) > 0 && !os.IsPermission(err)
})

// Command is testenv.Command for a program whose probes are timed. It puts the
// worlds ahead of that program, and of all else on the machine.
func Command(args ...string) *exec.Cmd {
	if hurried() {
		return testenv.Command("nice", append([]string{"-n", strconv.Itoa(headStart)}, args...)...)
	}
	return testenv.Command(args[0], args[1:]...)
}
