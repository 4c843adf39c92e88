package recursor

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

// The root's servers and keys, as IANA publishes them. Priming and RFC 5011 keep
// a running recursor up to date.
const (
	rootHints = `
a.root-servers.net. A 198.41.0.4
a.root-servers.net. AAAA 2001:503:ba3e::2:30
b.root-servers.net. A 170.247.170.2
b.root-servers.net. AAAA 2801:1b8:10::b
c.root-servers.net. A 192.33.4.12
c.root-servers.net. AAAA 2001:500:2::c
d.root-servers.net. A 199.7.91.13
d.root-servers.net. AAAA 2001:500:2d::d
e.root-servers.net. A 192.203.230.10
e.root-servers.net. AAAA 2001:500:a8::e
f.root-servers.net. A 192.5.5.241
f.root-servers.net. AAAA 2001:500:2f::f
g.root-servers.net. A 192.112.36.4
g.root-servers.net. AAAA 2001:500:12::d0d
h.root-servers.net. A 198.97.190.53
h.root-servers.net. AAAA 2001:500:1::53
i.root-servers.net. A 192.36.148.17
i.root-servers.net. AAAA 2001:7fe::53
j.root-servers.net. A 192.58.128.30
j.root-servers.net. AAAA 2001:503:c27::2:30
k.root-servers.net. A 193.0.14.129
k.root-servers.net. AAAA 2001:7fd::1
l.root-servers.net. A 199.7.83.42
l.root-servers.net. AAAA 2001:500:9f::42
m.root-servers.net. A 202.12.27.33
m.root-servers.net. AAAA 2001:dc3::35
`
	rootAnchors = `
. IN DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D
. IN DS 38696 8 2 683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16
`
)

// RootAnchors returns the trust anchors that are built in.
func RootAnchors() []dns.RR { return builtIn(rootAnchors, ReadAnchors) }

// maxFileSize is hundreds of times the size of any file of hints or anchors.
const maxFileSize = 1 << 20

// ReadHints reads the addresses of root servers from text in zone-file form,
// such as named.root. Errors start with file.
func ReadHints(text io.Reader, file string) ([]dns.RR, error) {
	return readRecords(text, file, "A or AAAA", func(rr dns.RR) (bool, error) {
		addr, ok := scrub.Address(rr)
		if ok && (addr.IsUnspecified() || addr.IsMulticast()) {
			return false, fmt.Errorf("%s cannot be the address of a server", addr)
		}
		return ok, nil
	})
}

// ReadAnchors reads DS and DNSKEY records from text in zone-file form. Errors
// start with file.
func ReadAnchors(text io.Reader, file string) ([]dns.RR, error) {
	return readRecords(text, file, "DS or DNSKEY", func(rr dns.RR) (bool, error) {
		switch rr := rr.(type) {
		case *dns.DS:
			if _, err := (&dns.Msg{Answer: []dns.RR{rr}}).Pack(); err != nil || rr.Digest == "" {
				return false, errors.New("the digest is not hexadecimal")
			}
			return true, nil
		case *dns.DNSKEY:
			if rr.PublicKey == "" || rr.ToDS(dns.SHA256) == nil {
				return false, errors.New("the key is not in base 64")
			}
			return rr.Flags&dns.REVOKE == 0, nil
		}
		return false, nil
	})
}

func readRecords(text io.Reader, file, types string, keep func(dns.RR) (bool, error)) ([]dns.RR, error) {
	data, err := io.ReadAll(io.LimitReader(transform.NewReader(text, unicode.BOMOverride(transform.Nop)), maxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than %d bytes", file, maxFileSize)
	}
	// The parser takes a bytes.Reader byte by byte, so what is left gives the line.
	unread := bytes.NewReader(data)
	parser := dns.NewZoneParser(unread, names.Root, file)
	parser.SetDefaultTTL(0)
	var records []dns.RR
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		wanted, err := keep(rr)
		if err != nil {
			read := bytes.TrimSpace(data[:len(data)-unread.Len()])
			return nil, fmt.Errorf("%s:%d: %w", file, 1+bytes.Count(read, []byte("\n")), err)
		}
		if wanted {
			records = append(records, rr)
		}
	}
	if err := parser.Err(); err != nil {
		return nil, err
	}
	if len(records) == 0 {
		return nil, fmt.Errorf("%s has no %s record", file, types)
	}
	return records, nil
}

func builtIn(text string, read func(io.Reader, string) ([]dns.RR, error)) []dns.RR {
	records, err := read(strings.NewReader(text), "built-in")
	if err != nil {
		panic(err)
	}
	return records
}

func hintServers(hints []dns.RR) []scrub.Server {
	var servers []scrub.Server
	for _, rr := range hints {
		if addr, ok := scrub.Address(rr); ok {
			servers = append(servers, scrub.Server{Name: dns.CanonicalName(rr.Header().Name), Addrs: []netip.Addr{addr.Unmap()}})
		}
	}
	return servers
}

// isPublicRoot reports whether hints are a copy of the internet's, however old.
func isPublicRoot(hints []scrub.Server) bool {
	const mostOfThirteen = 7
	shared := 0
	for _, public := range hintServers(builtIn(rootHints, ReadHints)) {
		if slices.ContainsFunc(hints, func(hint scrub.Server) bool { return hint.Addrs[0] == public.Addrs[0] }) {
			shared++
		}
	}
	return shared >= mostOfThirteen
}

// mayAsk keeps a zone's owner from aiming queries at this host or its link. The
// operator who puts the root there has built a laboratory, and lifts the rule. So does
// one who puts a zone there, for the delegations below it.
func (r *Recursor) mayAsk(addr netip.Addr, z *route) bool {
	hinted := func(in func(netip.Addr) bool) bool {
		return z != nil && z.nearby || slices.ContainsFunc(r.hints, func(hint scrub.Server) bool { return in(hint.Addrs[0]) })
	}
	switch {
	case addr.Is4In6(), addr.Is6() && r.cfg.IPv6 == IPv6Off:
		return false
	case addr.IsLoopback():
		return hinted(netip.Addr.IsLoopback)
	case addr.IsLinkLocalUnicast():
		return hinted(netip.Addr.IsLinkLocalUnicast)
	}
	return addr.IsGlobalUnicast() && (addr.Is6() || addr.As4()[0] != 0)
}
