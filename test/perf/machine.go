//go:build linux

package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/test/internal/harness"
)

// workVar holds the working directory of the sealed process.
const workVar = "ACTIVEDNS_PERF_DIR"

// runSealed runs this command again in a new network namespace, and clears up
// after it however it ends.
func runSealed() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "activedns-perf-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	cmd := testenv.Command(self, os.Args[1:]...)
	cmd.Env = append(os.Environ(), workVar+"="+dir)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.SysProcAttr.Cloneflags = syscall.CLONE_NEWNET
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("it runs only in a network namespace of its own, which takes root: %w", err)
	}
	go func() { _ = cmd.Process.Signal(<-signals) }()
	return cmd.Wait()
}

// checkSealed fails unless the network is as a new namespace has it, with
// nothing up.
func checkSealed() error {
	interfaces, err := net.Interfaces()
	if err != nil {
		return err
	}
	for _, i := range interfaces {
		if i.Flags&net.FlagUp != 0 {
			return fmt.Errorf("%s is up, so this is not a new network namespace; leave %s unset", i.Name, workVar)
		}
	}
	return nil
}

// setUpNetwork makes the kernel answer for every address of the world.
func setUpNetwork() error {
	return errors.Join(
		harness.Execute("ip", "link", "set", "lo", "up"),
		harness.Execute("ip", "route", "add", "local", nameServers.String(), "dev", "lo"),
		harness.Execute("ip", "route", "add", "local", edges.String(), "dev", "lo"),
		// Ping sockets, as Debian allows them. The setting is the namespace's own.
		os.WriteFile("/proc/sys/net/ipv4/ping_group_range", []byte("0 0"), 0o600),
	)
}

// cores are the one for the server under test, and the one for everything else.
type cores struct{ server, load int }

func findCores() (cores, error) {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return cores{}, err
	}
	if set.Count() < 2 {
		return cores{}, errors.New("it needs two cores")
	}
	var found []int
	for core := 0; len(found) < set.Count(); core++ {
		if set.IsSet(core) {
			found = append(found, core)
		}
	}
	// The generator sleeps in system calls, which must not hold up the world's servers.
	runtime.GOMAXPROCS(4)
	return cores{server: found[0], load: found[1]}, nil
}

// pin keeps this process, and those that it starts, on some cores.
func pin(to ...int) error {
	var set unix.CPUSet
	for _, core := range to {
		set.Set(core)
	}
	// The second pass finds a thread that was started during the first.
	for range 2 {
		threads, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return err
		}
		for _, thread := range threads {
			id, _ := strconv.Atoi(thread.Name())
			if err := unix.SchedSetaffinity(id, &set); err != nil && !errors.Is(err, unix.ESRCH) {
				return err
			}
		}
	}
	return nil
}

// cpuTime returns the user and system time of a process, from the clock that
// clock_getcpuclockid(3) names. It is zero for one that has gone.
func cpuTime(pid int) time.Duration {
	const schedulerClock = 2
	var t unix.Timespec
	_ = unix.ClockGettime(int32(^pid<<3|schedulerClock), &t)
	return time.Duration(t.Nano())
}

// cpuShares returns the user and the system seconds of a process, from fields 14
// and 15 of proc_pid_stat(5). They are zero for one that has gone.
func cpuShares(pid int) (user, system float64) {
	const ticks = 100 // USER_HZ
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	// The third field follows the program's name, which is in brackets.
	if fields := strings.Fields(string(stat[strings.LastIndex(string(stat), ")")+1:])); len(fields) > 12 {
		_, _ = fmt.Sscan(fields[11]+" "+fields[12], &user, &system)
	}
	return user / ticks, system / ticks
}
