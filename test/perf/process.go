//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/test/internal/harness"
)

// startLimit bounds the wait for a server's first right answer.
const startLimit = 2 * time.Minute

// process is a running server.
type process struct {
	*harness.Process
	began time.Time
}

// start runs a server on its core. data is the state directory with its table.
func (b *bench) start(c contender, data string) (*process, error) {
	dir, err := os.MkdirTemp(b.dir, c.id)
	if err != nil {
		return nil, err
	}
	line, err := b.configure(c, dir, data)
	if err != nil {
		return nil, err
	}
	p := &process{began: time.Now()}
	pinned := []string{"taskset", "-c", strconv.Itoa(b.cores.server)}
	if c.threads > 0 {
		pinned = []string{"taskset", "-c", fmt.Sprint(b.cores.server, ",", b.cores.load), "env", fmt.Sprint("GOMAXPROCS=", c.threads)}
	}
	p.Process, err = harness.Start(dir, append(pinned, line...)...)
	return p, err
}

func (p *process) cpu() time.Duration { return cpuTime(p.Cmd.Process.Pid) }

// memory returns the megabytes of a field of proc_pid_status(5).
func (p *process) memory(field string) float64 {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Cmd.Process.Pid))
	_, rest, _ := strings.Cut(string(text), field+":")
	var kilobytes float64
	_, _ = fmt.Sscan(rest, &kilobytes) // it is zero for a process that has gone
	return kilobytes * 1024 / 1e6
}

// await repeats the first query of a workload until the answer is right, and
// returns the time since the start of the process.
func (p *process) await(load workload) (time.Duration, error) {
	conn, err := net.ListenUDP("udp4", nil)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	query, name := load.query(nil, 0)
	reply := make([]byte, pipeline.UDPSize)
	for time.Since(p.began) < startLimit {
		select {
		case <-p.Exited:
			return 0, errors.New("the server exited")
		default:
		}
		_, _ = conn.WriteToUDPAddrPort(query, listenAddr) // nothing listens at first
		_ = conn.SetReadDeadline(time.Now().Add(10 * time.Millisecond))
		for n, err := conn.Read(reply); err == nil; n, err = conn.Read(reply) {
			if right(query, reply[:n], load.want(name)) {
				return time.Since(p.began), nil
			}
		}
	}
	return 0, fmt.Errorf("no right answer in %v", startLimit)
}

// settle waits until the server has all but stopped using its core, and returns
// the time from its start until then.
func (p *process) settle() (time.Duration, error) {
	const look = 300 * time.Millisecond
	for time.Since(p.began) < startLimit {
		at, before := time.Since(p.began), p.cpu()
		time.Sleep(look)
		if p.cpu()-before < look/10 {
			return at, nil
		}
	}
	return 0, fmt.Errorf("the server is still busy after %v", startLimit)
}

// The rest asks activedns about itself.

func status() (admin.Status, error) {
	ctx, cancel := context.WithTimeout(context.Background(), startLimit)
	defer cancel()
	return admin.Client{Addr: adminAddr}.Status(ctx)
}

func pprof(path string) ([]byte, error) {
	client := http.Client{Timeout: startLimit, Transport: &http.Transport{DisableKeepAlives: true}}
	reply, err := client.Get("http://" + pprofAddr + "/debug/pprof/" + path)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("pprof's %s: %s", path, reply.Status)
	}
	return io.ReadAll(reply.Body)
}

// memStat returns a field of the server's runtime.MemStats. The metrics have
// them too, but a scrape counts the whole table, which allocates.
func memStat(field string, collect bool) (float64, error) {
	path := "heap?debug=1"
	if collect {
		path += "&gc=1"
	}
	text, err := pprof(path)
	if err != nil {
		return 0, err
	}
	m := regexp.MustCompile(`(?m)^# ` + field + ` = (\d+)`).FindSubmatch(text)
	if m == nil {
		return 0, fmt.Errorf("the heap profile has no %s", field)
	}
	return strconv.ParseFloat(string(m[1]), 64)
}

// profile takes a CPU profile in the background, if the flag asks for them.
func (b *bench) profile(name string, span time.Duration) (wait func() error) {
	if b.profiles == "" {
		return func() error { return nil }
	}
	done := make(chan error, 1)
	go func() {
		data, err := pprof(fmt.Sprintf("profile?seconds=%d", max(1, span/time.Second)))
		if err == nil {
			err = errors.Join(os.MkdirAll(b.profiles, 0o750), os.WriteFile(filepath.Join(b.profiles, name+".pprof"), data, 0o644))
		}
		if data, heapErr := pprof("heap?gc=1"); err == nil {
			err = errors.Join(heapErr, os.WriteFile(filepath.Join(b.profiles, name+".heap"), data, 0o644))
		}
		done <- err
	}()
	return func() error { return <-done }
}
