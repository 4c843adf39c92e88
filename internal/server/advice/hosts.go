package advice

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/coredns/caddy/caddyfile"

	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/textfile"
)

// maxHostsLine is above the longest blocklist, which is one line if its lines end in CR.
const maxHostsLine = 256 << 20

// HostsFiles returns what Hosts says of each that a Corefile names.
func HostsFiles(blocks []caddyfile.ServerBlock) (warnings []string) {
	for _, block := range blocks {
		for _, hosts := range statements(block, "hosts") {
			if len(hosts.args) == 0 {
				continue
			}
			path := hosts.args[0]
			if roots := statements(block, "root"); len(roots) > 0 && len(roots[0].args) > 0 && !filepath.IsAbs(path) {
				path = filepath.Join(roots[0].args[0], path)
			}
			if warning := Hosts(path); warning != "" {
				warnings = append(warnings, hosts.placed(warning))
			}
		}
	}
	return warnings
}

// Hosts says how many lines of a file the hosts directive passes over in silence, if any.
func Hosts(path string) (warning string) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return "" // the directive says so itself
	}
	file, err := os.Open(path)
	if err != nil {
		return fmt.Sprintf("hosts can use no line of its file: %v", err)
	}
	defer file.Close()

	var written, sound, used int
	eachLine(textfile.Decode(file), textfile.SplitLines, func(line []byte) {
		written++
		sound += entries(line)
	})
	eachLine(io.NewSectionReader(file, 0, 1<<62), bufio.ScanLines, func(line []byte) { used += entries(line) })
	if used >= written {
		return ""
	}
	cause := "they are not an address followed by names"
	if used < sound {
		cause = "it takes only UTF-8 with no byte-order mark, whose lines end in LF or CR LF"
	}
	return plaintext.Printable(fmt.Sprintf("hosts leaves %d of the %s of %s unused, since %s. To block the names of such a file, write: policy NAME { list %[3]s }",
		written-used, plaintext.Plural(written, "line", "lines"), path, cause))
}

// eachLine visits those that hold more than a comment.
func eachLine(text io.Reader, split bufio.SplitFunc, visit func(line []byte)) {
	lines := bufio.NewScanner(text)
	lines.Buffer(nil, maxHostsLine)
	lines.Split(split)
	for lines.Scan() {
		if line, _, _ := bytes.Cut(lines.Bytes(), []byte("#")); len(bytes.TrimSpace(line)) > 0 {
			visit(line)
		}
	}
}

// entries is 1 for an address followed by names, and else 0.
func entries(line []byte) int {
	fields := bytes.Fields(line)
	if _, err := netip.ParseAddr(string(fields[0])); err != nil || len(fields) < 2 {
		return 0
	}
	return 1
}
