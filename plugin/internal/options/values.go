package options

import (
	"crypto/x509"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/textfile"
)

// Each parses every argument, and stops at the first that is wrong.
func Each[V any](args []string, parse func(string) (V, error)) ([]V, error) {
	values := make([]V, len(args))
	for i, arg := range args {
		var err error
		values[i], err = parse(arg)
		if err != nil {
			return nil, err
		}
	}
	return values, nil
}

// Int parses a whole number from low to high.
func Int(arg string, low, high int) (int, error) {
	n, err := strconv.Atoi(arg)
	if err != nil || n < low || n > high {
		return 0, fmt.Errorf("%q is not a whole number from %d to %d", arg, low, high)
	}
	return n, nil
}

// Duration parses a time with a unit, or a number of seconds, from low to high.
func Duration(arg string, low, high time.Duration) (time.Duration, error) {
	d, err := time.ParseDuration(arg)
	if err != nil {
		d, err = time.ParseDuration(arg + "s")
	}
	if err != nil || d < low || d > high {
		return 0, fmt.Errorf("%q is not a time from %v to %v, such as 30s, 10m or 24h", arg, low, high)
	}
	return d, nil
}

// Size parses a number of bytes, from low to a terabyte. Its units are powers of 1024.
func Size(arg string, low int64) (int64, error) {
	const high = 1 << 40
	text := strings.ToUpper(arg)
	digits := strings.TrimRight(text, "KMGIB")
	units := map[string]int64{"": 1, "K": 1 << 10, "M": 1 << 20, "G": 1 << 30}
	unit := units[strings.TrimSuffix(strings.TrimSuffix(text[len(digits):], "B"), "I")]
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || unit == 0 || n < 0 || n > high/unit || n*unit < low {
		least := fmt.Sprint(low>>20, "MB")
		if low < 1<<20 {
			least = fmt.Sprint(low>>10, "KB")
		}
		return 0, fmt.Errorf("%q is not a size from %s to 1024GB, such as 512MB", arg, least)
	}
	return n * unit, nil
}

// Addr parses an IP address.
func Addr(arg string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(arg)
	if err != nil {
		return netip.Addr{}, fmt.Errorf("%q is not an IP address", arg)
	}
	return addr.Unmap(), nil
}

// label keeps to what a metric's label, a log line and an expression can all hold as it is.
var label = regexp.MustCompile(`^[A-Za-z0-9][\w.-]{0,62}$`)

// Label checks the name that an operator gives to a thing.
func Label(arg string) error {
	if !label.MatchString(arg) {
		return fmt.Errorf("%q is not a name of up to 63 letters, digits, dots, hyphens and underscores, such as staff", arg)
	}
	return nil
}

// AppendNames adds each argument's Name to a list.
func AppendNames(list *[]string, args []string) error {
	parsed, err := Each(args, Name)
	*list = append(*list, parsed...)
	return err
}

// Name parses a domain name into lower-case ASCII with no final dot. The root
// is the empty string.
func Name(arg string) (string, error) {
	if arg == "." {
		return "", nil
	}
	if strings.HasPrefix(arg, "*.") {
		return "", fmt.Errorf("%q: write %q, which covers every name below it", arg, arg[2:])
	}
	name, err := dnsname.ASCII(strings.TrimSuffix(arg, "."))
	if _, ok := dns.IsDomainName(name); err != nil || !ok || strings.Contains(name, " ") || plaintext.Punctuated(name) {
		return "", fmt.Errorf("%q is not a domain name", arg)
	}
	if _, err := Addr(name); err == nil {
		return "", fmt.Errorf("%q is an address, not a domain name", arg)
	}
	return name, nil
}

// Authorities reads a file of certificates in PEM form. The texts of several may be joined.
func Authorities(path string) (string, error) {
	pem, err := textfile.Read(path)
	if err != nil {
		return "", err
	}
	if !x509.NewCertPool().AppendCertsFromPEM(pem) {
		return "", fmt.Errorf("%s holds no certificate in PEM form", path)
	}
	return string(pem) + "\n", nil
}
