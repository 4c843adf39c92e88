package release

import (
	"net/http"
	"regexp"
	"strings"
)

// Metrics with another prefix are those of Go and the process.
var (
	typeLine   = regexp.MustCompile(`(?m)^# TYPE (coredns_\w+) (\w+)$`)
	seriesLine = regexp.MustCompile(`(?m)^(coredns_\w+)\{(.*)\} `)
	// Whether forward has used a connection twice depends on timing.
	chanceLine = regexp.MustCompile(`.*coredns_proxy_conn_cache_hits_total.*`)
	label      = regexp.MustCompile(`(\w+)="[^"]*"`)
)

func (c *campus) scrape(addr string) string {
	return c.request(http.MethodGet, "http://"+addr+"/metrics", "", "").body
}

// addMetrics notes the name, type and labels of each metric on a page.
func (f facts) addMetrics(page string) {
	page = chanceLine.ReplaceAllString(page, "")
	for _, match := range typeLine.FindAllStringSubmatch(page, -1) {
		f.add(match[1], "is a", match[2])
	}
	for _, series := range seriesLine.FindAllStringSubmatch(page, -1) {
		for _, pair := range label.FindAllStringSubmatch(series[2], -1) {
			f.add(series[1], "has the label", pair[1])
		}
	}
}

// addFirstMetrics notes what a server shows before its first query, with the
// values of the labels.
func (f facts) addFirstMetrics(page string) {
	for _, match := range typeLine.FindAllStringSubmatch(page, -1) {
		f.add(match[1], "is there from the start")
	}
	for _, series := range seriesLine.FindAllStringSubmatch(page, -1) {
		if strings.HasSuffix(series[1], "_build_info") {
			continue // its values are versions
		}
		for _, pair := range label.FindAllString(series[2], -1) {
			f.add(series[1], "starts with", pair)
		}
	}
}
