package cli

import (
	"bufio"
	"encoding/json"
	"strings"
	"testing"

	"github.com/activedns/activedns/urlselector"
)

var topTestLog = strings.Repeat("dnsmasq[7]: query[A] B.example from 192.0.2.1\n", 96) +
	strings.Repeat("dnsmasq[7]: query[A] c.example from 192.0.2.1\ndnsmasq[7]: query[AAAA] a.example from 192.0.2.1\n", 2)

func runTop(t *testing.T, stdin string, args ...string) (stdout, stderr string, err error) {
	t.Helper()
	var out, errOut strings.Builder
	cmd := newTopCommand()
	cmd.SilenceUsage, cmd.SilenceErrors = true, true
	cmd.SetArgs(append([]string{}, args...))
	cmd.SetIn(strings.NewReader(stdin))
	cmd.SetOut(&out)
	cmd.SetErr(&errOut)
	err = cmd.ExecuteContext(t.Context())
	return out.String(), errOut.String(), err
}

func TestTopOutput(t *testing.T) {
	for _, c := range []struct{ stdin, args, want string }{
		{topTestLog, "- --all --format tsv", "b.example\t96\na.example\t2\nc.example\t2\n"},
		{topTestLog, "- -n 2", `RANK  COUNT    SHARE  RUNNING  NAME
   1     96   96.00%   96.00%  b.example
   2      2    2.00%   98.00%  a.example
and 1 more; --all prints every name

100 queries for 3 names (dnsmasq).
1 name covers 95% of the queries (33.3% of the names).
3 names cover 99% of the queries (100.0% of the names).
`},
		{"1,z.example\n2,a.example\n", "- --all --format tsv", "z.example\t1\na.example\t1\n"},
		{"1,z.example\n2,a.example\n", "-", "RANK  NAME\n   1  z.example\n   2  a.example\n\n2 names (list), with no query counts.\n"},
	} {
		if stdout, stderr, err := runTop(t, c.stdin, strings.Fields(c.args)...); stdout != c.want || stderr != "" || err != nil {
			t.Errorf("top %s:\n%swant\n%sstandard error %q, error %v", c.args, stdout, c.want, stderr, err)
		}
	}
}

func TestTopJSON(t *testing.T) {
	stdout, stderr, err := runTop(t, topTestLog+"garbage\n", "-", "--format", "json")
	if want := "warning: standard input: 1 unreadable line skipped, at line 101\n"; err != nil || stderr != want {
		t.Fatalf("standard error %q, error %v", stderr, err)
	}
	var got struct {
		Queries int
		For99   int `json:"names_for_99_percent"`
		Names   []struct {
			Name    string
			Count   int
			Running float64 `json:"running_share"`
		}
	}
	if err := json.Unmarshal([]byte(stdout), &got); err != nil {
		t.Fatal(err)
	}
	if got.Queries != 100 || got.For99 != 3 || len(got.Names) != 3 || got.Names[1].Name != "a.example" || got.Names[1].Count != 2 || got.Names[1].Running != 0.98 {
		t.Errorf("%+v", got)
	}
}

func TestTopSummaryOfInexactCounts(t *testing.T) {
	var got strings.Builder
	out := bufio.NewWriter(&got)
	writeTopSummary(out, &urlselector.Ranking{Entries: []urlselector.Entry{{Name: "a.example", Count: 96}}, Queries: 100, MaxError: 1, Formats: []string{"BIND"}, Counted: true})
	const want = `100 queries for more than 1 name (BIND).
At most 1 name covers 95% of the queries.
Covering 99% of the queries takes names too rare to have been kept.
`
	if err := out.Flush(); err != nil || got.String() != want {
		t.Errorf("got\n%s", &got)
	}
}

func TestTopErrors(t *testing.T) {
	for args, want := range map[string]string{
		"":               "name a query log",
		"- --format xml": "table, tsv or json",
		"- -n 0":         "1 or more",
		"-":              "nothing understood",
	} {
		if stdout, _, err := runTop(t, "hello\n", strings.Fields(args)...); err == nil || !strings.Contains(err.Error(), want) || stdout != "" {
			t.Errorf("top %s: %q, error %v; want %q", args, stdout, err, want)
		}
	}
}

func TestTopProgressBar(t *testing.T) {
	var out strings.Builder
	bar := progress{out: &out}
	bar.showBytes(500, 1000)
	if !strings.Contains(out.String(), "50%") {
		t.Errorf("drew %q", &out)
	}
	bar.clear()
	if !strings.HasSuffix(out.String(), " \r") {
		t.Errorf("left %q", &out)
	}
}
