package cdn

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/stats"
)

// Result is what a run found. Its JSON is described in docs/studies/measure-cdn.md.
type Result struct {
	Time        time.Time   `json:"time"`
	Simulated   bool        `json:"simulated"`
	Partial     bool        `json:"partial"`
	Names       nameCount   `json:"names"`
	Resolvers   []route     `json:"resolvers"`
	Blocked     []exclusion `json:"blocked"`
	Unmeasured  []absence   `json:"unmeasured_families"`
	SmallerCDNs []string    `json:"smaller_cdns"`
	Pairs       []pair      `json:"pairs"`
	Penalties   []penalty   `json:"ipv6_penalties"`
	Failures    []failure   `json:"failures"`
	History     *Trend      `json:"history,omitempty"`
}

func newResult(now time.Time, simulated bool) *Result {
	return &Result{
		Time: now.UTC().Truncate(time.Second), Simulated: simulated,
		Resolvers: []route{}, Blocked: []exclusion{}, Unmeasured: []absence{}, SmallerCDNs: []string{},
		Pairs: []pair{}, Penalties: []penalty{}, Failures: []failure{},
	}
}

type nameCount struct {
	Asked      int `json:"asked"`
	OnCDN      int `json:"on_cdn"`
	Unresolved int `json:"unresolved"`
	Private    int `json:"private"`
}

func (c nameCount) String() string {
	return fmt.Sprintf("%d asked for, %d on a CDN, %d with no address, %d with a private one", c.Asked, c.OnCDN, c.Unresolved, c.Private)
}

// route says where a resolver was asked for the addresses of each family.
type route struct {
	Name string `json:"name"`
	IPv4 string `json:"a_at"`
	IPv6 string `json:"aaaa_at"`
}

// exclusion is a resolver that was left out, of one family if that is set.
type exclusion struct {
	Name   string `json:"name"`
	Family family `json:"family,omitempty"`
	Reason string `json:"reason"`
}

func (e exclusion) String() string {
	if e.Family != "" {
		return fmt.Sprintf("%s, for %s: %s", e.Name, e.Family, e.Reason)
	}
	return e.Name + ": " + e.Reason
}

// absence is a family that could not be measured.
type absence struct {
	Family family `json:"family"`
	Reason string `json:"reason"`
}

func (a absence) String() string { return fmt.Sprintf("%s: %s", a.Family, a.Reason) }

// failure is a set that was not usable. Its site counts for no resolver in that family.
type failure struct {
	Site string `json:"site"`
	key
	Reason string `json:"reason"`
}

func (f failure) String() string {
	return fmt.Sprintf("%s over %s through %s: %s", f.Site, f.Family, f.Resolver, f.Reason)
}

// key names a pair.
type key struct {
	CDN      string `json:"cdn"`
	Family   family `json:"family"`
	Resolver string `json:"resolver"`
}

// scope is what the pairs that are compared with each other share.
func (k key) scope() key { return key{CDN: k.CDN, Family: k.Family} }

// pair is one resolver on one CDN in one family.
type pair struct {
	key
	Mapping stats.Summary `json:"mapping_ms"`
	DNS     stats.Summary `json:"dns_ms"`
	Cache   cacheUse      `json:"cache"`
	// Each test is against the best resolver by that measure.
	MappingTest comparison `json:"mapping_test"`
	DNSTest     comparison `json:"dns_test"`
	Sites       []reading  `json:"sites"`
}

type cacheUse struct {
	Hits    portion `json:"hits"`
	Misses  portion `json:"misses"`
	Unknown portion `json:"unknown"`
}

type portion struct {
	Queries int     `json:"queries"`
	Share   float64 `json:"share"`
	Median  float64 `json:"median_ms"`
}

// reading is one site's part in a pair.
type reading struct {
	Name          string     `json:"name"`
	Target        string     `json:"target"`
	Edge          netip.Addr `json:"edge"`
	Mapping       float64    `json:"mapping_ms"`
	DNS           float64    `json:"dns_ms"`
	TTL           uint32     `json:"ttl"`
	Authoritative bool       `json:"ttl_authoritative"`
	Handshakes    []float64  `json:"handshakes_ms"`
	Queries       []query    `json:"queries"`
}

func mappingOf(r reading) float64 { return r.Mapping }
func dnsOf(r reading) float64     { return r.DNS }

type query struct {
	Millis float64 `json:"ms"`
	TTL    uint32  `json:"ttl"`
	Cache  outcome `json:"cache"`
}

// penalty compares IPv6 with IPv4, on the sites that are complete in both.
type penalty struct {
	CDN         string     `json:"cdn"`
	Resolver    string     `json:"resolver"`
	Sites       int        `json:"sites"`
	IPv4        float64    `json:"ipv4_mapping_ms"`
	IPv6        float64    `json:"ipv6_mapping_ms"`
	MappingTest comparison `json:"mapping_test"`
	DNSTest     comparison `json:"dns_test"`
}

func mapped[T, U any](items []T, f func(T) U) []U {
	out := make([]U, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}

func list(texts []string) string { return strings.Join(texts, ", ") }

func joined[T fmt.Stringer](items []T) string { return strings.Join(mapped(items, T.String), "; ") }
