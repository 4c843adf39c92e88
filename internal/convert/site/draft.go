package site

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/convert/source"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/policy/rules"
	"github.com/activedns/activedns/recursor"
)

// Draft is a Site while it is read. Its methods check a file as the server will, and
// note what cannot be used, so that the Corefile can run whatever is missing.
type Draft struct {
	Site
	source.Files
	// Interfaces holds this host's addresses, with their prefix lengths, by interface.
	Interfaces map[string][]netip.Prefix
	// Folder is where Kept is to be written.
	Folder string
	Kept   []File
}

// File is one that the Corefile needs and the source does not have.
type File struct {
	Path, Text string
	Secret     bool
}

// Addresses returns those of all interfaces, short of the link-local ones.
func (d *Draft) Addresses() (all []netip.Prefix) {
	for _, addrs := range d.Interfaces {
		all = append(all, addrs...)
	}
	slices.SortFunc(all, netip.Prefix.Compare)
	return slices.DeleteFunc(all, func(p netip.Prefix) bool { return p.Addr().Is6() && p.Addr().IsLinkLocalUnicast() })
}

var notLabel = regexp.MustCompile(`[^A-Za-z0-9._-]+`)

// Label makes text fit to name a group, a policy or a file, with room for a number.
func Label(text string) string {
	const longest = 50
	text = strings.Trim(notLabel.ReplaceAllString(text, "-"), "._-")
	if text == "" {
		return "unnamed"
	}
	return text[:min(len(text), longest)]
}

// Keep returns the path of a new file. It takes no name that a file with other text has.
func (d *Draft) Keep(name, extension, text string, secret bool) string {
	for path, n := filepath.Join(d.Folder, Label(name)+extension), 2; ; n++ {
		i := slices.IndexFunc(d.Kept, func(f File) bool { return f.Path == path })
		old, err := os.ReadFile(path)
		switch {
		case i >= 0 && d.Kept[i].Text == text:
			return path
		case i < 0 && (err != nil || string(old) == text):
			d.Kept = append(d.Kept, File{path, text, secret})
			return path
		}
		path = filepath.Join(d.Folder, fmt.Sprintf("%s-%d%s", Label(name), n, extension))
	}
}

// Writable refuses a path that a Corefile would read as something else.
func Writable(path string) error {
	if strings.ContainsAny(path, "\\{\u00a0") || strings.Contains(path, "://") || plaintext.Printable(path) != path {
		return fmt.Errorf("the path %q cannot be written in a Corefile; rename it", path)
	}
	return nil
}

// Use returns the place and text of a file that the Corefile is to name.
func (d *Draft) Use(written string) (path, text string, err error) {
	path = d.Path(written)
	if err := Writable(path); err != nil {
		return "", "", err
	}
	text, err = d.Read(path)
	return path, text, err
}

// Missing reports whether there is no such file.
func (d *Draft) Missing(written string) bool {
	_, err := os.Stat(d.Path(written))
	return errors.Is(err, fs.ErrNotExist)
}

// Hints has a recursion start from the servers in a file, unless those are the internet's.
func (d *Draft) Hints(o source.Option, written string, r *Recursion) {
	if d.Missing(written) {
		d.Remark(o, "there is no file %s, so the built-in root servers are used", d.Path(written))
		return
	}
	path, text, err := d.Use(written)
	if !d.OK(o, err) {
		return
	}
	hints, err := recursor.ReadHints(strings.NewReader(text), path)
	private := func(rr dns.RR) bool {
		addr := dnsclient.Address(rr)
		return !dns.IsSubDomain("root-servers.net.", rr.Header().Name) || !addr.IsGlobalUnicast() || addr.IsPrivate()
	}
	const rootServers = 13
	if d.OK(o, err) && (len(hints) < rootServers || slices.ContainsFunc(hints, private)) {
		r.Set("hints", path)
	}
}

// retiredRootKey is the tag of the root's key of 2010, which old files still hold.
const retiredRootKey = 19036

// pending marks a key that Unbound has seen and does not trust yet (RFC 5011 section 4).
var pending = regexp.MustCompile(`(?m)^.*;;state=[0145] .*$`)

// Anchors has a recursion trust the DS and DNSKEY records of a text, which is that of
// the file at path, if there is one.
func (d *Draft) Anchors(o source.Option, path, text string, r *Recursion) {
	trusted := pending.ReplaceAllString(text, "")
	anchors, err := recursor.ReadAnchors(strings.NewReader(trusted), "the trust anchor")
	if !d.OK(o, err) {
		return
	}
	own := slices.DeleteFunc(slices.Clone(anchors), isRootKey)
	if len(own) < len(anchors) {
		r.Trust(Builtin)
	}
	if len(own) > 0 && (path == "" || trusted != text) {
		var lines strings.Builder
		for _, rr := range own {
			fmt.Fprintln(&lines, rr)
		}
		path = d.Keep(strings.TrimSuffix("anchor-"+Owner(own[0]), "-."), ".key", lines.String(), false)
	}
	if len(own) > 0 {
		r.Trust(path)
	}
}

func isRootKey(rr dns.RR) bool {
	tag := func(rr dns.RR) uint16 {
		if key, ok := rr.(*dns.DNSKEY); ok {
			return key.KeyTag()
		}
		return rr.(*dns.DS).KeyTag
	}
	known := func(builtin dns.RR) bool { return tag(builtin) == tag(rr) }
	return rr.Header().Name == Root && (tag(rr) == retiredRootKey || slices.ContainsFunc(recursor.RootAnchors(), known))
}

// ZoneFile returns the path of a zone's file, if it can be loaded.
func (d *Draft) ZoneFile(zone, written string) (string, error) {
	path, _, err := d.Use(written)
	if err == nil {
		_, err = recursor.CheckZoneFile(dns.Fqdn(zone), path)
	}
	return path, err
}

// PolicyFile is ZoneFile for a response policy zone.
func (d *Draft) PolicyFile(zone, written string) (string, error) {
	path, text, err := d.Use(written)
	if err != nil {
		return "", err
	}
	if _, err := rules.ReadZone(strings.NewReader(text), zone); err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return path, nil
}

// Certificate returns the paths of a certificate and its key, if they can be loaded.
func (d *Draft) Certificate(chain, key string) (Certificate, error) {
	if chain == "" || key == "" {
		return Certificate{}, errors.New("it has no certificate and key in files")
	}
	chain, chainText, err := d.Use(chain)
	if err != nil {
		return Certificate{}, err
	}
	key, keyText, err := d.Use(key)
	if err == nil {
		_, err = tls.X509KeyPair([]byte(chainText), []byte(keyText))
	}
	return Certificate{chain, key}, err
}

// systemBundles matches the files in which the systems keep the public authorities.
var systemBundles = regexp.MustCompile(`^/(etc|usr/local/etc|usr/local/share|usr/share)/.*(ca-certificates\.crt|ca-bundle[.\w]*|ca-root-nss\.crt|ssl/cert\.pem)$`)

// Authorities has a recursion trust a file's, beside the system's.
func (d *Draft) Authorities(o source.Option, written string, r *Recursion) {
	if written == "" || systemBundles.MatchString(written) {
		return
	}
	path, text, err := d.Use(written)
	if err == nil && !x509.NewCertPool().AppendCertsFromPEM([]byte(text)) {
		err = fmt.Errorf("%s holds no certificate", path)
	}
	if d.OK(o, err) {
		r.Set("ca", path)
	}
}

// Source has a recursion send from an address, unless it has one of that family.
func (d *Draft) Source(o source.Option, text string, r *Recursion) {
	addr, err := netip.ParseAddr(text)
	addr = addr.Unmap()
	switch {
	case err != nil || addr.IsMulticast() || addr.Zone() != "":
		d.Remark(o, "queries are sent from one address, not from %q", text)
	case addr.IsUnspecified():
	case slices.ContainsFunc(r.Sources, func(other netip.Addr) bool { return other.Is4() == addr.Is4() }):
		d.Remark(o, "queries are sent from the first address of each family")
	default:
		r.Sources = append(r.Sources, addr)
	}
}

// longestTTL is the most that recurse takes, in seconds (RFC 8767 section 4).
const longestTTL = 7 * 24 * 3600

// Seconds sets a time of recurse, as near as it can be.
func (d *Draft) Seconds(o source.Option, option string, seconds int64, r *Recursion) {
	near := min(seconds, longestTTL)
	if option == "max_ttl" {
		near = max(near, 1)
	}
	if near != seconds {
		d.Remark(o, "%s is %d, the nearest that it can be", option, near)
	}
	r.Set(option, strconv.FormatInt(near, 10))
}

// UDPSize sets the size that servers are told.
func (d *Draft) UDPSize(o source.Option, text string, r *Recursion) {
	if n, err := Number(text); d.OK(o, err) {
		r.Set("udp_size", strconv.FormatInt(min(max(n, dns.MinMsgSize), pipeline.MaxUDPQuery), 10))
	}
}

// DNS64 has a recursion make AAAA records under a prefix.
func (d *Draft) DNS64(o source.Option, text string, r *Recursion) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil || !prefix.Addr().Is6() || prefix.Addr().Is4In6() || !slices.Contains([]int{32, 40, 48, 56, 64, 96}, prefix.Bits()) {
		d.Lost(o, "%q is not a prefix for DNS64", text)
		return
	}
	r.Set("dns64", prefix.Masked().String())
}
