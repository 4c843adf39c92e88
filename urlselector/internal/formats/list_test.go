package formats

import (
	"strings"
	"testing"
)

const (
	ranked  = "c.example=1 a.example=1 xn--bcher-kva.example=1"
	counted = "c.example=24000 a.example=1200 xn--bcher-kva.example=7"
)

var lists = map[string]struct{ text, want string }{
	"plain":    {"c.example\na.example\nxn--bcher-kva.example\n", ranked},
	"typed":    {"My sites\n\n  C.Example.  # the main one\n; off.example\n\"a.example\",\n// off.example\nBücher.example\n", ranked},
	"URLs":     {"https://user@c.example:8443/a,b;c?%zz\na.example/path\nhttp://b%C3%BCcher.example#top\n", ranked},
	"hosts":    {"0.0.0.0 c.example\n0.0.0.0\ta.example\n0.0.0.0 bücher.example\n", ranked},
	"Tranco":   {"1,c.example\n2,a.example\n3,xn--bcher-kva.example\n", ranked},
	"a slice":  {"101,c.example\n205,a.example\n300,xn--bcher-kva.example\n", ranked},
	"numbered": {"1. c.example\n2. a.example\n3. xn--bcher-kva.example\n", ranked},
	"shuffled": {"2,a.example\n1,c.example\n3,xn--bcher-kva.example\n", ranked},
	"Radar":    {"rank,domain,categories\n1,c.example,News;Sport\n2,a.example,\"A, B\"\n3,xn--bcher-kva.example,\n", ranked},
	"Majestic": {`GlobalRank,TldRank,Domain,TLD,RefSubNets,RefIPs,IDN_Domain,IDN_TLD
1,1,c.example,example,900,9000,c.example,example
2,2,a.example,example,800,8000,a.example,example
3,3,bücher.example,example,700,7000,xn--bcher-kva.example,example
`, ranked},
	"sorted by name":      {"Domain\tRank\na.example\t20\nbücher.example\t30\nc.example\t10\n", ranked},
	"two name columns":    {"target,domain\nx.example,c.example\ny.example,a.example\nz.example,bücher.example\n", ranked},
	"error in a rank":     {"1,c.example\n#N/A,a.example\n3,bücher.example\n", ranked},
	"title with a name":   {"campus.example\nDomain\nc.example\na.example\nbücher.example\n", ranked},
	"joined":              {"domain\nc.example\na.example\nDomain\nbücher.example\n", ranked},
	"uniq -c":             {"  24000 c.example\n   1200 a.example\n      7 xn--bcher-kva.example\n", counted},
	"uniq -c, rising":     {"      1 c.example\n      2 wpad\n      3 a.example\n", "c.example=1 wpad=2 a.example=3"},
	"uniq -c, capitals":   {"  20000 c.example\n   4000 C.example.\n   1200 a.example\n      7 xn--bcher-kva.example\n", counted},
	"uniq -c, remarks":    {"24000 c.example   # the one that we all use\n1200 a.example # a remark of many words\n7 bücher.example\n", counted},
	"our own":             {"c.example\t24000\na.example\t1200\nxn--bcher-kva.example\t7\n", counted},
	"German":              {"sep=;\nAbrufe im März;;\n;;\nPlatz;Domäne;Anzahl\n1;c.example;24.000\n2;a.example;1.200\n3;bücher.example;7\n", counted},
	"French":              {"Requêtes;Domaine\n24\u202f000;c.example\n1 200,00;a.example\n7,0;bücher.example\n", counted},
	"unknown language":    {"Sija,Verkkotunnus,Kyselyt\n1,c.example,\"24,000\"\n2,a.example,\"1,200\"\n3,bücher.example,7\n", counted},
	"Chinese":             {"域名,客户端,查询次数,排名\nc.example,9,2.4E+04,1\na.example,8,1200,2\nbücher.example,1,7,3\n", counted},
	"header as a comment": {"#,Domain,Clients,Query count\n1,c.example,9,24000\n2,a.example,8,1200\n3,bücher.example,1,7\n", counted},
	"empty first column":  {";Domain;Hits\n;c.example;24000\n;a.example;1200\n;bücher.example;7\n", counted},
	"Markdown":            {"| Domain | Queries |\n|---|---|\n| c.example | 24000 |\n| a.example | 1200 |\n| bücher.example | 7 |\n", counted},
	"URLs with counts":    {"https://c.example/,24000\nhttps://a.example/,1200\nhttps://bücher.example/,7\n", counted},
	"scores":              {"Rank,Site,Linking roots,Domain Authority\n1,c.example,\"9,000\",99\n2,a.example,\"12,000\",97\n3,bücher.example,800,97\n", ranked},
	"a word for counts":   {"Platz;Domäne;Aufrufe\n1;c.example;24000\n2;a.example;1200\n3;bücher.example;7\n", counted},
	"JSON objects":        {"[\n {\n  \"rank\": 2,\n  \"domain\": \"a.example\"\n },\n {\"domain\": \"c.example\", \"rank\": \"1\"},\n {\"rank\": 3, \"domain\": \"b\\u00fccher.example\"}\n]\n", ranked},
	"JSON names":          {`["c.example", "https://a.example/", "bücher.example"]` + "\n", ranked},
	"JSON of an API":      {`{"result": {"meta": {"source": "radar.example"}, "top": [{"aliases": ["x.example"], "domain": "c.example", "categories": [{"name": "y.example"}]}, {"domain": "a.example"}, {"domain": "bücher.example"}]}}` + "\n", ranked},
	"JSON of top":         {`{"formats": ["BIND"], "queries": 25207, "names": [{"name": "c.example", "count": 24000, "share": 0.9}, {"name": "a.example", "count": 1200}, {"name": "bücher.example", "count": 7}]}` + "\n", counted},
	"JSON by name":        {`{"c.example": 24000, "a.example": 1200, "bücher.example": 7}` + "\n", counted},
	"JSON Lines":          {"{\"rank\":1,\"site\":\"c.example\"}\n{\"rank\":2,\"site\":\"a.example\"}\n{\"rank\":3,\"site\":\"bücher.example\"}\n", ranked},
	"one row":             {"c.example\n", "c.example=1"},
	"top-level domain":    {"1,example\n2,a.example\n", "example=1 a.example=1"},
}

func TestListsAsPeopleSaveThem(t *testing.T) {
	for name, list := range lists {
		for how, save := range savings {
			t.Run(name+"/"+how, func(t *testing.T) {
				hasCounts := strings.Count(list.want+" ", "=1 ") < strings.Count(list.want, "=")
				if r := check(t, save(list.text), list.want); !r.List || r.Counted != hasCounts {
					t.Errorf("%+v", r.Report)
				}
			})
		}
	}
}

func TestFlawsInLists(t *testing.T) {
	check(t, "a.example\nnot a name!\nb.example\nme@x.example\nc.example\n192.0.2.1\n", "a.example=1 b.example=1 c.example=1", "3 unreadable lines skipped, the first at line 2")
	check(t, "a.example;9\nb.example;5\nTotal;14\n", "a.example=9 b.example=5", "1 unreadable line skipped, at line 3")
	check(t, "a.example;9\nb.example;n/a\nc.example;5\n", "a.example=9 b.example=0 c.example=5", "unreadable count, at line 2")
	check(t, "a.example\nb\xfccher.example\n", "a.example=1 xn--bcher-kva.example=1", "Windows-1252")
	check(t, "a.example,90,9\nb.example,80,8\n", "a.example=1 b.example=1", "several columns could be query counts")
	check(t, "1,\"a.example\n2,b.example\n", "a.example=1 b.example=1")
}

func TestScoresAreNotTakenForCounts(t *testing.T) {
	check(t, "Rank,Site,Reach,Strength\n1,a.example,900,99\n2,b.example,1200,97\n", "a.example=1 b.example=1", "several columns")
	check(t, "Rank,Site,DA\n1,a.example,99\n2,b.example,97\n", "a.example=1 b.example=1", "column 3 may hold scores")
}

func TestFlawsInJSONLists(t *testing.T) {
	check(t, `[{"domain": "a.example"}, {"domain": "no name"}, {"domain": "b.example"}]`, "a.example=1 b.example=1", "at item 2")
	check(t, `[{"domain": "a.example"}, {"domain": "b.exa`, "a.example=1", "breaks off after item 1")
	check(t, `["a.example", "`+strings.Repeat("x", 1<<20)+`"]`, "a.example=1", "over 64 KiB")
	if r := read(t, "["+strings.Repeat(`"a.example",`, 50_000)+`"b.example"]`); r.counts != "a.example=50000 b.example=1" {
		t.Errorf("one long line gives %q: %v", r.counts, r.err)
	}
	for _, log := range []string{`{"host": "ns.example", "msg": "up"}` + "\n", `[{"time": "2026-01-02T15:04:05Z", "name": "a.example"}]`, strings.Repeat("[", 100_000)} {
		if r := read(t, log); r.err == nil {
			t.Errorf("%.80s is read as %q", log, r.counts)
		}
	}
}

func TestTableOfQueries(t *testing.T) {
	const table = "timestamp,domain,query_type,port\n15:04:05,b.example,HTTPS,5301\n15:04:05,a.example,A,5302\n15:04:06,m.example,MX,5303\n15:04:07,a.example,AAAA,5304\n"
	if r := check(t, table, wanted); r.List {
		t.Error("read as a list")
	}
}

func TestParseNumber(t *testing.T) {
	for text, want := range map[string]uint64{"0": 0, "1,234,567": 1234567, "12,34,567": 1234567, "1'234": 1234, "1.234,00": 1234, "1,2e3": 1200, "#3": 3, "3.": 3, "1234.000": 1234} {
		if got, ok := parseNumber([]byte(text)); !ok || got != want {
			t.Errorf("%q: %d, %t", text, got, ok)
		}
	}
	for _, text := range []string{"", "-1", "1.5", "0.125", "12%", "2026-01-02", "1e99", "99999999999999999999", "NaN", "192.0.2.1"} {
		if got, ok := parseNumber([]byte(text)); ok {
			t.Errorf("%q: %d", text, got)
		}
	}
}

func FuzzList(f *testing.F) {
	for _, list := range lists {
		f.Add([]byte(list.text))
	}
	f.Fuzz(checkAnyInput)
}
