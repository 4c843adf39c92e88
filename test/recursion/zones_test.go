package recursion

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/testenv"
)

// The servers of the laboratory. Each is one NSD.
const (
	rootServer = "198.18.0.1"
	tldServer  = "198.18.0.2"
	leafServer = "198.18.0.3"
)

// zone is one zone of the laboratory and the way it is signed, or broken.
type zone struct {
	name, server string
	key          string // arguments of ldns-keygen; empty for an unsigned zone
	sign         string // arguments of ldns-signzone
	glueless     bool
	// parent changes the DS record that the parent publishes, and spoil the signed zone.
	parent, spoil func(string) string
}

const (
	ecdsa = "-a ECDSAP256SHA256"
	nsec3 = "-n -t 0"
)

// laboratory lists the zones, each before its parent.
func laboratory() []zone {
	day := func(n int) string { return time.Now().AddDate(0, 0, n).Format("20060102") }
	without := func(parts ...string) func(string) string {
		return func(text string) string {
			var kept strings.Builder
			for line := range strings.Lines(text) {
				if !containsAny(line, parts) {
					kept.WriteString(line)
				}
			}
			return kept.String()
		}
	}
	leaves := []zone{
		{name: "sub.nsec", key: ecdsa}, // on its parent's server, like the next two
		{name: "bare.nsec"},
		{name: "bare.nsec3"},
		{name: "nsec", key: ecdsa},
		{name: "nsec3", key: ecdsa, sign: nsec3},
		{name: "salted", key: "-a ED25519", sign: "-n -t 12 -s c0ffee"},
		{name: "optout", key: "-a ECDSAP384SHA384", sign: nsec3 + " -p"},
		{name: "costly", key: ecdsa, sign: "-n -t 200"},
		{name: "sha1", key: "-a RSASHA1 -b 1024"},
		{name: "sha1nsec3", key: "-a RSASHA1-NSEC3-SHA1 -b 1024", sign: nsec3},
		{name: "short", key: "-a RSASHA256 -b 512"},
		{name: "sha512", key: "-a RSASHA512 -b 1024", glueless: true},
		{name: "unsigned"},
		{name: "island", key: ecdsa, parent: func(string) string { return "" }},
		{name: "expired", key: ecdsa, sign: "-i " + day(-60) + " -e " + day(-30)},
		{name: "early", key: ecdsa, sign: "-i " + day(30) + " -e " + day(60)},
		{name: "wrongds", key: ecdsa, parent: func(ds string) string { return ds[:len(ds)-9] + "00000000\n" }},
		{name: "unknownds", key: ecdsa, parent: func(ds string) string { return strings.Replace(ds, " 13 2 ", " 200 2 ", 1) }},
		{name: "stripped", key: ecdsa, spoil: without("\tRRSIG\t", "\tNSEC\t", "\tDNSKEY\t")},
		{name: "halfsigned", key: ecdsa, spoil: without("\tRRSIG\tA ", "\tRRSIG\tDNAME ")},
		{name: "tampered", key: ecdsa, spoil: func(text string) string { return strings.ReplaceAll(text, "192.0.2.", "192.0.3.") }},
	}
	tlds := []zone{
		{name: "alpha.", key: "-a RSASHA256 -b 1024"},
		{name: "beta.", key: ecdsa, sign: nsec3},
		{name: "gamma.", key: ecdsa, sign: nsec3 + " -p"},
		{name: "delta."},
	}
	var zones []zone
	for _, tld := range tlds {
		for _, leaf := range leaves {
			leaf.name, leaf.server = leaf.name+"."+tld.name, leafServer
			zones = append(zones, leaf)
		}
		tld.server = tldServer
		zones = append(zones, tld)
	}
	return append(zones, zone{name: ".", server: rootServer, key: "-a RSASHA256 -b 2048"})
}

func containsAny(text string, parts []string) bool {
	for _, part := range parts {
		if strings.Contains(text, part) {
			return true
		}
	}
	return false
}

// leafRecords is in every zone below a top-level domain.
var leafRecords = `
@ A 192.0.2.1
@ MX 10 Mail
www A 192.0.2.2
www A 192.0.2.3
www AAAA 2001:db8::2
mail A 192.0.2.4
a.b.deep TXT "below two empty names"
_sip._tcp SRV 0 0 5060 WWW
odd\.\000name A 192.0.2.5
*.wild A 192.0.2.6
*.wild TXT "wild"
real.wild AAAA 2001:db8::7
*.hop CNAME www
alias CNAME www
chain CNAME alias
dangling CNAME nowhere
towild CNAME x.wild
tosecure CNAME www.nsec3.alpha.
toinsecure CNAME www.unsigned.beta.
tobogus CNAME www.expired.alpha.
loop CNAME pool
pool CNAME loop
moved DNAME nsec.beta.
inner DNAME wild
` + "big TXT " + strings.Repeat(`"`+strings.Repeat("x", 250)+`" `, 8) + "\n"

var leafNames = []string{
	"", "www.", "WwW.", "mail.", "deep.", "b.deep.", "a.b.deep.", "c.b.deep.", "_sip._tcp.", `odd\.\000name.`, "big.",
	"wild.", "*.wild.", "x.wild.", "y.z.wild.", "real.wild.", "x.real.wild.", "x.hop.",
	"alias.", "chain.", "dangling.", "towild.", "tosecure.", "toinsecure.", "tobogus.", "loop.",
	"moved.", "www.moved.", "alias.moved.", "none.moved.", "x.wild.moved.", "x.inner.",
	"none.", "aaa.", "zzz.", "x.www.", "p.q.r.s.",
}

// writeZones signs the zones into dir, and returns the root's DS record.
func writeZones(t *testing.T, dir string, zones []zone) string {
	delegations := map[string]string{}
	var ds string
	for _, z := range zones {
		host := "ns." + strings.TrimPrefix(z.name, ".")
		glue := host + " A " + z.server + "\n"
		if z.glueless {
			host, glue = "ns.unsigned.delta.", ""
		}
		servers := z.name + " NS " + host + "\n" + glue
		text := fmt.Sprintf("$ORIGIN %s\n$TTL 3600\n@ SOA %s admin 1 3600 600 86400 300\n%s%s", z.name, host, servers, delegations[z.name])
		if z.server == leafServer {
			text += leafRecords
		}
		ds = ""
		if z.key != "" {
			text, ds = sign(t, dir, z, text)
		}
		write(t, dir, z.name+"zone", text)
		_, parent, _ := strings.Cut(z.name, ".")
		if parent == "" {
			parent = "."
		}
		delegations[parent] += servers + ds
	}
	return ds
}

func sign(t *testing.T, dir string, z zone, text string) (signed, ds string) {
	key := strings.TrimSpace(run(t, dir, "ldns-keygen", "-k "+z.key+" "+z.name))
	write(t, dir, "unsigned", text)
	signed = run(t, dir, "ldns-signzone", z.sign+" -f - unsigned "+key)
	ds = run(t, dir, "ldns-key2ds", "-n -2 "+key+".key")
	if z.spoil != nil {
		signed = z.spoil(signed)
	}
	if z.parent != nil {
		ds = z.parent(ds)
	}
	return signed, ds
}

func run(t *testing.T, dir, program, args string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := testenv.Command(testenv.Need(t, program), strings.Fields(args)...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", program, args, err, &stderr)
	}
	return string(out)
}

func write(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
