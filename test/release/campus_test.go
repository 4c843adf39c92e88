package release

import (
	"bytes"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire"
	"github.com/activedns/activedns/internal/simnet/wire/wiretest"
	"github.com/activedns/activedns/internal/testenv"
)

// campus runs the program where it can reach only a simulated internet, since
// its defaults name real servers. Every port there is free.
type campus struct {
	t       *testing.T
	program string
	home    string
	network *wire.Net
	files   wire.Files
}

func newCampus(t *testing.T, program string, world *simnet.World) *campus {
	network, files := wiretest.Start(t, world)
	return &campus{t: t, program: program, home: t.TempDir(), network: network, files: files}
}

func emptyWorld() *simnet.World { return simnet.New(simnet.Options{Resolvers: 1}) }

func (c *campus) command(args ...string) *exec.Cmd {
	cmd := testenv.Command(c.program, args...)
	cmd.Dir = c.home
	cmd.Env = append(os.Environ(), "HOME="+c.home, "STATE_DIRECTORY="+c.home)
	return cmd
}

// run returns the standard output of a command line that must succeed.
func (c *campus) run(line string) string {
	c.t.Helper()
	var output, complaints bytes.Buffer
	cmd := c.command(strings.Split(line, " ")...)
	cmd.Stdout, cmd.Stderr = &output, &complaints
	if err := c.network.Inside(cmd.Run); err != nil {
		c.t.Fatalf("activedns %s: %v\n%s", line, err, &complaints)
	}
	return output.String()
}

// interrupt is run for a command that is stopped at its first sign of progress.
func (c *campus) interrupt(line string) string {
	c.t.Helper()
	var output bytes.Buffer
	cmd := c.command(strings.Split(line, " ")...)
	cmd.Stdout = &output
	progress, err := cmd.StderrPipe()
	must(c.t, err)
	must(c.t, c.network.Inside(cmd.Start))
	_, _ = progress.Read(make([]byte, 1))
	_ = cmd.Process.Signal(os.Interrupt)
	complaints, _ := io.ReadAll(progress)
	if err := cmd.Wait(); output.Len() == 0 {
		c.t.Fatalf("activedns %s: %v\n%s", line, err, complaints)
	}
	return output.String()
}

// serve returns once the program is serving a Corefile, as it does until the test ends.
func (c *campus) serve(corefile string) {
	c.t.Helper()
	dir := c.t.TempDir()
	log, err := os.Create(filepath.Join(dir, "log"))
	must(c.t, err)
	defer log.Close()
	cmd := c.command("serve", "-c", write(c.t, filepath.Join(dir, "Corefile"), corefile))
	cmd.Stdout, cmd.Stderr = log, log
	wiretest.Inside(c.t, c.network, func() { must(c.t, cmd.Start()) })
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait() // its log says more
	}()
	c.t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-exited
	})
	c.await("it serves\n"+corefile, func() bool {
		select {
		case <-exited:
			c.t.Fatalf("%s\n%s", read(c.t, log.Name()), corefile)
		default:
		}
		return strings.Contains(read(c.t, log.Name()), "activedns is serving")
	})
}

type response struct {
	status    int
	mediaType string
	body      string
}

func (c *campus) request(method, url, token, body string) response {
	c.t.Helper()
	request, err := http.NewRequestWithContext(c.t.Context(), method, url, strings.NewReader(body))
	must(c.t, err)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	client := http.Client{Timeout: time.Minute, Transport: &http.Transport{DialContext: c.network.Dial, DisableKeepAlives: true}}
	reply, err := client.Do(request)
	must(c.t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	must(c.t, err)
	mediaType, _, _ := strings.Cut(reply.Header.Get("Content-Type"), ";")
	return response{reply.StatusCode, mediaType, string(text)}
}

func (c *campus) await(what string, holds func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.t.Fatalf("it never came true that %s", what)
		}
	}
}
