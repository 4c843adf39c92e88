// Package named reads BIND's named.conf, as named.conf(5) describes it.
package named

import (
	"cmp"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
)

type reader struct {
	*site.Draft
	top, options block
	// These hold what is defined at the top, by name.
	acls, remotes map[string]*statement

	used     map[*statement]bool // those that are not left for the table
	compiled map[*statement]*acl
	networks []netip.Prefix // all that the compiled lists name
	anyone   *acl
	views    []*view
}

// Read fills in a draft.
func Read(d *site.Draft, path, text string) error {
	top, err := parse(&d.Files, path, text, 0)
	if err != nil {
		return err
	}
	r := &reader{Draft: d, top: top, anyone: aclOf(site.Everyone...), used: map[*statement]bool{}, compiled: map[*statement]*acl{}}
	r.acls, r.remotes = r.byName("acl"), r.byName("masters", "primaries", "remote-servers")
	for _, s := range r.take(top, "options") {
		r.options = append(r.options, s.body()...)
	}
	r.take(top, "key", "tls", "http")
	r.readViews(source.Option{Place: source.Place{File: path}, Name: "allow-recursion"})
	r.readListeners()
	r.readIdentity()
	r.leave(slices.Concat(top, r.options))
	return nil
}

// take returns the statements of some names, and keeps them from the table.
func (r *reader) take(b block, names ...string) block {
	found := b.all(names...)
	for _, s := range found {
		r.used[s] = true
	}
	return found
}

// one is take for an option that stands once. The first counts, so a view's own
// statements go before those of options.
func (r *reader) one(b block, names ...string) *statement { return r.take(b, names...).first(names...) }

// leave has the table sort all that nothing has taken.
func (r *reader) leave(b block) {
	for _, s := range b {
		if !r.used[s] {
			r.Sort(&table, s.Option, s.setting())
		}
	}
}

func (r *reader) byName(kinds ...string) map[string]*statement {
	named := map[string]*statement{}
	for _, s := range r.take(r.top, kinds...) {
		named[strings.ToLower(s.value())] = s
	}
	return named
}

// defined returns the statement of a kind that has a name.
func defined(b block, kind, name string) *statement {
	for _, s := range b.all(kind) {
		if strings.EqualFold(strings.TrimSuffix(s.value(), "."), strings.TrimSuffix(name, ".")) {
			return s
		}
	}
	return nil
}

func (r *reader) readIdentity() {
	told := func(name string) string {
		if s := r.one(r.options, name); !s.is("none", "hostname") {
			return s.value()
		}
		return ""
	}
	r.Version, r.NSID = told("version"), told("server-id")
	r.Identity = cmp.Or(told("hostname"), r.NSID)
	channels := r.top.first("logging").body()
	logged := slices.ContainsFunc(defined(channels, "category", "queries").body(), func(channel *statement) bool {
		return channel.Name != "null" && defined(channels, "channel", channel.Name).body().first("null") == nil
	})
	s := r.one(r.options, "querylog")
	r.QueryLog = site.Yes(s.value()) || s == nil && logged
}

var (
	// A time is a number of seconds, has units as in 1d12h, or is ISO 8601's, as in P1DT12H.
	duration = regexp.MustCompile(`^p?(\d{1,9}[wdhms]?|t)+$`)
	term     = regexp.MustCompile(`(\d+)(\D?)`)
)

func seconds(text string) (total int64, err error) {
	text = strings.ToLower(text)
	date, _, _ := strings.Cut(text, "t")
	if !duration.MatchString(text) || text[0] == 'p' && strings.Contains(date, "m") {
		return 0, fmt.Errorf("%.40q is not a time that can be carried", text)
	}
	for _, parts := range term.FindAllStringSubmatch(text, -1) {
		n, _ := strconv.ParseInt(parts[1], 10, 32) // too much is the most
		total += n * cmp.Or(map[string]int64{"w": 604800, "d": 86400, "h": 3600, "m": 60}[parts[2]], 1)
	}
	return total, nil
}

// names reads a list of domain names.
func (r *reader) names(in *statement, list block) (names []string) {
	for _, s := range list {
		if name, err := site.Name(s.Name); r.OK(in.Option, err) {
			names = append(names, name)
		}
	}
	return names
}
