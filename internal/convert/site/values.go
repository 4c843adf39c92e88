package site

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/policy/rules"
)

// Root is the root's name. All others are in lower case, with no final dot.
const Root = "."

var (
	hostName = regexp.MustCompile(`^([\w-]+\.)*[\w-]*[a-z_-][\w-]*$`)
	// classless is a reverse zone for part of a /24 (RFC 2317).
	classless = regexp.MustCompile(`^\d+/\d+(\.\d+){3}\.in-addr\.arpa$`)
)

// Name returns a domain name as a Corefile spells it.
func Name(text string) (string, error) {
	if text == Root {
		return Root, nil
	}
	name, err := dnsname.ASCII(strings.TrimSuffix(text, "."))
	if _, ok := dns.IsDomainName(name); err != nil || !ok || !hostName.MatchString(name) || plaintext.Punctuated(name) {
		return "", fmt.Errorf("%q is not a name that can be carried", text)
	}
	return name, nil
}

// Zone is Name for the zone of a Route.
func Zone(text string) (string, error) {
	if name := dnsname.Plain(text); classless.MatchString(name) {
		return name, nil
	}
	return Name(text)
}

// Parent returns a name without its first label. The root's is empty.
func Parent(name string) string {
	if parent := rules.Parent(name); parent != "" || name == Root {
		return parent
	}
	return Root
}

// Under reports whether a name is a zone's own or lies below it.
func Under(name, zone string) bool {
	return zone == Root || name == zone || strings.HasSuffix(name, "."+zone)
}

// Prefix reads a network, or one address.
func Prefix(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return Single(addr), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%q is not an address or a network", text)
	}
	return prefix.Masked(), nil
}

// Port reads the number of a port.
func Port(text string) (uint16, error) {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil || port == 0 {
		return 0, fmt.Errorf("%q is not a port", text)
	}
	return uint16(port), nil
}

// Server spells the address of a server that is asked in plain DNS.
func Server(host string, port uint16) (string, error) {
	addr, err := netip.ParseAddr(host)
	addr = addr.Unmap()
	switch {
	case err != nil || addr.IsUnspecified() || addr.IsMulticast() || addr.Zone() != "" && !hostName.MatchString(addr.Zone()):
		return "", fmt.Errorf("%q is not the address of a server", host)
	case port == 53:
		return addr.String(), nil
	}
	return netip.AddrPortFrom(addr, port).String(), nil
}

// Encrypted spells a server that must show a certificate for name. It has a name, an
// address or both.
func Encrypted(scheme Scheme, name, host string, port uint16) (server string, err error) {
	addr, notAddr := netip.ParseAddr(host)
	switch {
	case notAddr != nil:
		host, err = Name(host)
	case addr.Zone() != "" || addr.IsUnspecified() || addr.IsMulticast():
		err = fmt.Errorf("%q is not the address of a server", host)
	case addr.Is6():
		host = "[" + host + "]"
	}
	if _, notName := netip.ParseAddr(name); name != "" && notName != nil && notAddr == nil && err == nil {
		name, err = Name(name)
		host = name + "@" + host
	}
	if host == Root || name == Root {
		err = errors.New("the root is no server's name")
	}
	if scheme == TLS && port != 853 || scheme == HTTPS && port != 443 {
		host += fmt.Sprint(":", port)
	}
	return string(scheme) + host, err
}

// Number reads a whole number that is not negative.
func Number(text string) (int64, error) {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%q is not a whole number", text)
	}
	return int64(n), nil
}

var size = regexp.MustCompile(`^(\d{1,15}) ?([kmg]?)b?$`)

// Size reads a number of bytes, whose units are powers of 1024.
func Size(text string) (int64, error) {
	const most = 1 << 39 // two of them still fit cache_size
	parts := size.FindStringSubmatch(strings.ToLower(text))
	if parts == nil {
		return 0, fmt.Errorf("%q is not a size", text)
	}
	n, _ := strconv.ParseFloat(parts[1], 64)
	return int64(min(math.Ldexp(n, map[string]int{"k": 10, "m": 20, "g": 30}[parts[2]]), most)), nil
}

// Yes reads a switch, as any of the three programs spells it.
func Yes(text string) bool {
	text = strings.ToLower(text)
	return text == "yes" || text == "true" || text == "1"
}

// Escape keeps text in zone-file form the same, and leaves in it no escaped quote and
// no brace. A Corefile would end a word at the one, and expand a variable at the other.
var Escape = strings.NewReplacer(`\\`, `\092`, `\"`, `\034`, "{", `\123`, "}", `\125`).Replace

// Record spells a record for a Policy.
func Record(rr dns.RR) string { return Escape(strings.ReplaceAll(rr.String(), "\t", " ")) }

// ParseRecord reads one record that a policy can serve.
func ParseRecord(text string, ttl uint32) (dns.RR, error) {
	if strings.HasPrefix(strings.TrimSpace(text), "$") {
		return nil, errors.New("it is not a record")
	}
	parser := dns.NewZoneParser(strings.NewReader(strings.TrimSpace(text)+"\n"), ".", "")
	parser.SetDefaultTTL(ttl)
	rr, ok := parser.Next()
	if !ok || strings.TrimSpace(strings.TrimPrefix(rr.String(), rr.Header().String())) == "" {
		return nil, errors.New("it cannot be read as a record")
	}
	rr.Header().Name = strings.ToLower(rr.Header().Name)
	if again, err := dns.NewRR(Record(rr)); err != nil || again == nil || plaintext.Printable(Record(rr)) != Record(rr) {
		return nil, errors.New("the record cannot be written in a Corefile")
	}
	return rr, nil
}

// Owner returns the name of a record.
func Owner(rr dns.RR) string {
	if rr.Header().Name == Root {
		return Root
	}
	return dnsname.Plain(rr.Header().Name)
}

// Alias returns the action that answers with an alias to a name.
func Alias(target string) (action string, err error) {
	name, err := Name(target)
	switch {
	case target == Root:
		return "nxdomain", nil
	case err != nil:
		return "", err
	}
	return "redirect " + name, nil
}

// OverTCP is Server for one that is asked over TCP alone.
func OverTCP(host string, port uint16) (string, error) {
	server, err := Server(host, port)
	if addr, notAddr := netip.ParseAddr(server); notAddr == nil && addr.Is6() {
		server = "[" + server + "]"
	}
	if strings.Contains(server, "%") {
		err = fmt.Errorf("%q cannot be asked over TCP alone", host)
	}
	return "tcp://" + server, err
}
