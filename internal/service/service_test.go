package service

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestAGivenSocketKeepsWhatWaitsInIt(t *testing.T) {
	old, err := ListenPacket("127.0.0.1:0")
	must(t, err)
	addr := old.LocalAddr().String()
	files, err := copies()
	must(t, errors.Join(err, old.Close()))
	client, err := net.Dial("udp", addr)
	must(t, err)
	defer client.Close()
	_, err = client.Write([]byte("query"))
	must(t, err)

	inherit(files)
	if !Given("udp", addr) || Given("tcp", addr) {
		t.Fatal("it is not known by its network and address")
	}
	next, err := ListenPacket(addr)
	must(t, err)
	defer next.Close()
	must(t, next.SetDeadline(time.Now().Add(time.Minute)))
	if n, err := next.Read(make([]byte, 10)); n != len("query") {
		t.Error(n, err)
	}
}

func TestSystemdHearsOfEachStep(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notify")
	systemd, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path})
	must(t, err)
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", path)
	ln, err := Listen(net.ListenConfig{}, "127.0.0.1:0")
	must(t, err)
	defer ln.Close()

	Started(nil)
	Reloading()()
	Stopping()
	defer Draining.Store(false)
	for _, want := range []string{"READY=1", "RELOADING=1\nMONOTONIC_USEC=", "READY=1", "FDSTORE=1\nFDNAME=", "STOPPING=1"} {
		text, rights := make([]byte, 100), make([]byte, 100)
		n, withRights, _, _, err := systemd.ReadMsgUnix(text, rights)
		if err != nil || !strings.HasPrefix(string(text[:n]), want) || (withRights > 0) != strings.HasPrefix(want, "FDSTORE") {
			t.Fatalf("got %q with %d bytes of rights, want %q: %v", text[:n], withRights, want, err)
		}
	}
}

func TestAFailureShowsUntilASuccess(t *testing.T) {
	LastReload.Ended(os.ErrNotExist)
	if problems := Problems(); len(problems) != 1 || !strings.Contains(problems[0], "reload failed") {
		t.Error(problems)
	}
	LastReload.Ended(nil)
	if problems := Problems(); problems != nil {
		t.Error(problems)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
