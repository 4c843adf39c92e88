package release

import (
	"encoding/json"
	"path/filepath"
	"testing"

	"github.com/activedns/activedns/measure/distance"
)

// reports covers the commands that need no server.
func reports(t *testing.T, program string) {
	c, f := newCampus(t, program, emptyWorld()), facts{}
	write(t, filepath.Join(c.home, "counts.tsv"), "www.example.com\t30\nwww.example.org\t2\n")
	f.addJSON(t, "top", c.run("top counts.tsv --format json"))

	f.addJSON(t, "bench", c.run("bench --sim --json --limit 40 --csv answers.csv"))
	f.addCSV(t, "bench --csv", read(t, filepath.Join(c.home, "answers.csv")))
	for range 2 { // the second run has a history
		f.addJSON(t, "measure cdn", c.run("measure cdn --sim --json --append runs.jsonl"))
	}
	f.addJSON(t, "measure cdn --history", c.run("measure cdn --json --history runs.jsonl"))
	f.addJSON(t, "measure doh", c.run("measure doh --sim --json"))
	f.addJSON(t, "measure pools", c.run("measure pools --sim --json --probes 300 --log pools.jsonl"))
	f.addJSON(t, "measure pools --log", read(t, filepath.Join(c.home, "pools.jsonl")))
	f.addJSON(t, "measure distance", c.interrupt("measure distance --sim --json --rounds 2")) // the whole study takes long
	// No simulated host ends in an error, so that field comes from the type that the command prints.
	failed, err := json.Marshal(distance.Result{Hosts: []distance.Host{{Error: "no chain"}}})
	must(t, err)
	f.addJSON(t, "measure distance", string(failed))
	f.check(t, "reports.txt")
}
