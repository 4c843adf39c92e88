package dnsname

import (
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func TestPlain(t *testing.T) {
	for name, want := range map[string]string{"WWW.Example.COM.": "www.example.com", "a.b": "a.b", ".": "", "": ""} {
		if got := Plain(name); got != want {
			t.Errorf("%q is spelt %q", name, got)
		}
	}
}

func TestTheLongestTextFillsTheWire(t *testing.T) {
	name := strings.Repeat(strings.Repeat("a", MaxLabel)+".", 4)[:MaxText]
	if n, err := dns.PackDomainName(name+".", make([]byte, 2*MaxWire), 0, nil, false); n != MaxWire || err != nil {
		t.Errorf("it takes %d bytes: %v", n, err)
	}
}

func TestRegistered(t *testing.T) {
	for name, want := range map[string]string{"a.b.example.co.uk": "example.co.uk", "example.com": "example.com", "com": "com", "": ""} {
		if got := Registered(name); got != want {
			t.Errorf("%q is under %q", name, got)
		}
	}
}
