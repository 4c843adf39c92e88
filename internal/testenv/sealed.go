package testenv

import (
	"bytes"
	"flag"
	"os"
	"regexp"
	"strings"
	"testing"
)

// sealedVar holds the name of the test that this process was started to run.
const sealedVar = "ACTIVEDNS_SEALED_TEST"

// Sealed runs the calling test again, in a process whose network is loopback
// and nothing else. It returns true there. In the first process it passes on
// the result and returns false, so a test begins:
//
//	if !testenv.Sealed(t) {
//		return
//	}
func Sealed(t *testing.T) bool {
	t.Helper()
	NeedRoot(t)
	ip := Need(t, "ip")
	if os.Getenv(sealedVar) == t.Name() {
		if out, err := Command(ip, "link", "set", "lo", "up").CombinedOutput(); err != nil {
			t.Fatalf("bringing loopback up: %v\n%s", err, out)
		}
		return true
	}
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	cmd := Command(self, "-test.v", "-test.run", pattern)
	flag.Visit(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "test.") {
			cmd.Args = append(cmd.Args, "-"+f.Name+"="+f.Value.String())
		}
	})
	cmd.Env = append(os.Environ(), sealedVar+"="+t.Name())
	seal(cmd)
	out, err := cmd.CombinedOutput()
	switch {
	case cmd.Process == nil:
		Lack(t, "a network namespace: "+err.Error())
	case err == nil && bytes.Contains(out, []byte("--- SKIP: "+t.Name()+" ")):
		t.Skipf("in the sealed namespace:\n%s", out)
	case err == nil && bytes.Contains(out, []byte("--- PASS: "+t.Name()+" ")):
		t.Logf("in the sealed namespace:\n%s", out)
	default:
		t.Fatalf("in the sealed namespace: %v\n%s", err, out)
	}
	return false
}
