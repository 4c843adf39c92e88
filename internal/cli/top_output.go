package cli

import (
	"bufio"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/urlselector"
)

// topFormats write the shown part of a ranking row by row, since there can be
// millions. The writer keeps its first error for Flush.
var topFormats = map[string]func(*bufio.Writer, *urlselector.Ranking, []urlselector.Entry){
	"table": writeTopTable,
	"tsv":   writeTopTSV,
	"json":  writeTopJSON,
}

// topCovers are the percentages of the queries that the summary reports on.
var topCovers = []int{95, 99}

func writeTopTSV(out *bufio.Writer, _ *urlselector.Ranking, shown []urlselector.Entry) {
	for _, e := range shown {
		row := append(append(out.AvailableBuffer(), e.Name...), '\t')
		_, _ = out.Write(append(strconv.AppendUint(row, e.Count, 10), '\n'))
	}
}

func writeTopTable(out *bufio.Writer, r *urlselector.Ranking, shown []urlselector.Entry) {
	rankWidth := max(len("RANK"), len(strconv.Itoa(len(shown))))
	if r.Counted {
		countWidth := max(len("COUNT"), len(strconv.FormatUint(r.Queries, 10)))
		fmt.Fprintf(out, "%*s  %*s  %7s  %7s  NAME\n", rankWidth, "RANK", countWidth, "COUNT", "SHARE", "RUNNING")
		var sum uint64
		for i, e := range shown {
			sum += e.Count
			fmt.Fprintf(out, "%*d  %*d  %6.2f%%  %6.2f%%  %s\n", rankWidth, i+1, countWidth, e.Count,
				100*queryShare(r, e.Count), 100*queryShare(r, sum), e.Name)
		}
	} else {
		fmt.Fprintf(out, "%*s  NAME\n", rankWidth, "RANK")
		for i, e := range shown {
			fmt.Fprintf(out, "%*d  %s\n", rankWidth, i+1, e.Name)
		}
	}
	if more := len(r.Entries) - len(shown); more > 0 {
		fmt.Fprintf(out, "and %d more; --all prints every name\n", more)
	}
	fmt.Fprintln(out)
	writeTopSummary(out, r)
}

func writeTopSummary(out *bufio.Writer, r *urlselector.Ranking) {
	names := plaintext.Plural(len(r.Entries), "name", "names")
	if r.MaxError > 0 {
		names = "more than " + names
	}
	formats := strings.Join(r.Formats, ", ")
	if !r.Counted {
		fmt.Fprintf(out, "%s (%s), with no query counts.\n", names, formats)
		return
	}
	fmt.Fprintf(out, "%s for %s (%s).\n", plaintext.Plural(r.Queries, "query", "queries"), names, formats)
	if r.Queries == 0 {
		return
	}
	for _, percent := range topCovers {
		n, ok := r.Cover(float64(percent) / 100)
		cover := plaintext.Plural(n, "name covers", "names cover")
		switch {
		case !ok:
			fmt.Fprintf(out, "Covering %d%% of the queries takes names too rare to have been kept.\n", percent)
		case r.MaxError > 0:
			fmt.Fprintf(out, "At most %s %d%% of the queries.\n", cover, percent)
		default:
			fmt.Fprintf(out, "%s %d%% of the queries (%.1f%% of the names).\n", cover, percent, 100*float64(n)/float64(len(r.Entries)))
		}
	}
}

func writeTopJSON(out *bufio.Writer, r *urlselector.Ranking, shown []urlselector.Entry) {
	formats, _ := json.Marshal(r.Formats) // strings cannot fail
	fmt.Fprintf(out, `{"formats": %s, "counted": %t, "queries": %d, "distinct_names": %d, "max_error": %d`,
		formats, r.Counted, r.Queries, len(r.Entries), r.MaxError)
	for _, percent := range topCovers {
		cover := "null"
		if n, ok := r.Cover(float64(percent) / 100); ok && r.Counted {
			cover = strconv.Itoa(n)
		}
		fmt.Fprintf(out, `, "names_for_%d_percent": %s`, percent, cover)
	}
	fmt.Fprint(out, `, "names": [`)
	var sum uint64
	separator := ""
	for _, e := range shown {
		sum += e.Count
		// A host name holds nothing that JSON escapes.
		fmt.Fprintf(out, "%s\n  {\"name\": %q, \"count\": %d, \"share\": %.6g, \"running_share\": %.6g}",
			separator, e.Name, e.Count, queryShare(r, e.Count), queryShare(r, sum))
		separator = ","
	}
	fmt.Fprint(out, "\n]}\n")
}

func queryShare(r *urlselector.Ranking, count uint64) float64 {
	return float64(count) / float64(max(r.Queries, 1))
}
