package transfer

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/testenv"
)

func TestAgainstBIND(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	text := "$TTL 60\n@ SOA ns hostmaster 1 3600 600 86400 60\n@ NS ns\nns A 127.0.0.1\n"
	for i := range 5000 { // several messages
		text += fmt.Sprintf("host%d A 192.0.2.1\n", i)
	}
	for i, algorithm := range []string{"hmac-sha256", "hmac-md5"} {
		t.Run(algorithm, func(t *testing.T) {
			listener := &dns.Server{Addr: fmt.Sprint("127.0.0.1:", 5400+i), Net: "udp"}
			acknowledged := make(chan error, 100)
			listener.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, msg *dns.Msg) {
				reply, err := Notify(msg, nil, netip.MustParseAddrPort(w.RemoteAddr().String()).Addr())
				if reply != nil && msg.IsTsig() != nil {
					_, _ = w.Write(reply)
					acknowledged <- err
				}
			})
			go func() { _ = listener.ListenAndServe() }()
			primary := testenv.BIND(t, testenv.Primary{Port: 5300 + i, Algorithm: algorithm, Notify: 5400 + i, Zones: map[string]string{zone: text}})
			key, err := ReadKey(primary.KeyFile)
			if err != nil {
				t.Fatal(err)
			}
			config := Config{Zone: zone, Primaries: []netip.AddrPort{primary.Addr}}
			for cause, wrong := range map[string]Key{
				"REFUSED": {}, "BADKEY": {"other.", key.algorithm, key.secret}, "BADSIG": {key.name, key.algorithm, "other"},
			} {
				config.Key = wrong
				if err := New(config, new(names)).check(t.Context()); !says(err, cause) {
					t.Errorf("got %v, want %s", err, cause)
				}
			}

			n := new(names)
			config.Key = key
			f := New(config, n)
			run(t, f)
			testenv.Eventually(t, "the AXFR", func() bool { return f.State().Fulls == 1 })
			primary.Update(t, zone, "delete host7."+zone, "add new."+zone+" 60 A 192.0.2.2")
			testenv.Eventually(t, "the IXFR", func() bool { return f.State().Differences == 1 })
			if held := n.String(); strings.Count(held, "host") != 4999 || strings.Contains(held, "host7 ") || !strings.Contains(held, "new") {
				t.Errorf("the copy is wrong: %+v", f.State())
			}
			select {
			case err := <-acknowledged:
				if err != nil {
					t.Error(err)
				}
			case <-time.After(time.Minute):
				t.Error("no signed NOTIFY came")
			}
		})
	}
}
