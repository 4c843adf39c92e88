package program

import (
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// scrape returns the value of each series.
func scrape(t *testing.T) map[string]float64 {
	t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://127.0.0.1:9153/metrics")
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	if response.StatusCode != http.StatusOK {
		t.Fatalf("%s\n%s", response.Status, text)
	}
	all := map[string]float64{}
	for _, match := range regexp.MustCompile(`(?m)^([^#].*) (\S+)$`).FindAllStringSubmatch(string(text), -1) {
		all[match[1]], err = strconv.ParseFloat(match[2], 64)
		must(t, err)
	}
	return all
}

var ours = regexp.MustCompile(`^coredns_((?:activedns|clients|recurse)_\w+?)(?:_bucket|_sum|_count)?(?:\{|$)`)

func metrics(t *testing.T, program string) {
	upstream(t, upstreamAddr, "", far)
	d := startDocumented(t, program, read(t, checkout, "Corefile"))
	atStart := scrape(t)
	checkFresh(t, atStart)
	// CoreDNS's own series appear with the first answer of their kind.
	expectAnswer(t, "example.com", "SERVFAIL")
	eventually(t, "the answer is counted", func() bool { return has(scrape(t), "coredns_dns_responses_total") })
	checkNamed(t, scrape(t))
	d.terminate()

	seed := save(t, "www.example.org\n"+site+"\n")
	d = startDocumented(t, program, withSite(".:53 {\nactivedns {\ndata /var/lib/activedns\nmonitor 1s\nverify ping example.org\nseed "+seed+
		"\n}\nforward . "+upstreamAddr+"\nprometheus 127.0.0.1:9153\n}\n", measuredSite(t, site)))
	awaitSteering(t)
	for _, series := range []string{
		`queries_total{result="steered"}`, `names{state="steered"}`, `service_rtt_seconds{answer="owner"}`, `store_up`,
		`resolver_queries_total`, `resolver_answers_total`, `probes_total{method="icmp",result="answered"}`,
		`probes_total{method="tcp",result="answered"}`, `monitor_checks_total{result="passed"}`,
		`monitor_sweeps_total`, `monitor_sweep_seconds`,
	} {
		eventually(t, series+" is above zero", func() bool { return scrape(t)["coredns_activedns_"+series] > 0 })
	}
	// Since no series is ever added, no label can hold a name or an address.
	for series := range scrape(t) {
		if _, known := atStart[series]; ours.MatchString(series) && !known {
			t.Errorf("%s was not there from the start", series)
		}
	}
	d.terminate()
}

// checkFresh wants each of our series documented, and at zero unless it describes the setup.
func checkFresh(t *testing.T, all map[string]float64) {
	docs := read(t, checkout, "docs/reference/metrics.md")
	setup := []string{"activedns_store_up", "activedns_duty", "activedns_resolvers", "recurse_cache_limit_bytes"}
	for series, value := range all {
		match := ours.FindStringSubmatch(series)
		if match == nil {
			continue
		}
		if value != 0 && !slices.Contains(setup, match[1]) {
			t.Errorf("%s starts at %v", series, value)
		}
		if !strings.Contains(docs, match[1]+"`") {
			t.Errorf("%s is not documented", match[1])
		}
	}
	for _, match := range regexp.MustCompile("(?m)^\\| `((?:activedns|clients)_\\w+)`").FindAllStringSubmatch(docs, -1) {
		if name := "coredns_" + match[1]; !has(all, name) && !has(all, name+"_count") {
			t.Errorf("%s is documented, and is missing at the start", name)
		}
	}
}

// checkNamed wants a series for each metric and label value that the alerts and the panels name.
func checkNamed(t *testing.T, all map[string]float64) {
	for _, file := range []string{"deploy/prometheus/alerts.yml", "deploy/grafana/activedns.json"} {
		text := strings.ReplaceAll(read(t, checkout, file), `\"`, `"`)
		selectors := regexp.MustCompile(`\b((?:coredns|process|go)_\w+)(\{[^}]*\})?`).FindAllStringSubmatch(text, -1)
		if len(selectors) < 10 {
			t.Errorf("%s names only %d metrics", file, len(selectors))
		}
		for _, selector := range selectors {
			wanted := []string{""}
			for _, label := range regexp.MustCompile(`(\w+)=~?"([\w|]+)"`).FindAllStringSubmatch(selector[2], -1) {
				for value := range strings.SplitSeq(label[2], "|") {
					wanted = append(wanted, label[1]+`="`+value+`"`)
				}
			}
			for _, label := range wanted {
				if !hasLabel(all, selector[1], label) {
					t.Errorf("%s names %s %s, which does not exist", file, selector[1], label)
				}
			}
		}
	}
}

func has(all map[string]float64, name string) bool { return hasLabel(all, name, "") }

func hasLabel(all map[string]float64, name, label string) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(all)), func(series string) bool {
		metric, labels, _ := strings.Cut(series, "{")
		return metric == name && strings.Contains(labels, label)
	})
}
