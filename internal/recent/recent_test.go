package recent

import (
	"fmt"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func fail(l *Log, name, cause string, at time.Time) {
	l.Count(pipeline.Answers{Name: name, Type: dns.TypeA, Why: pipeline.Failed, Cause: cause, Count: 1}, at)
}

func everyName(string) bool { return true }

func TestOutagesKeepTheirCauses(t *testing.T) {
	l := New()
	fail(l, "a.example.com", "bogus", noon)
	fail(l, "a.example.com", "bogus", noon.Add(time.Minute))
	fail(l, "a.example.com", "silent", noon.Add(time.Hour))
	list := l.Failures(noon.Add(time.Hour), everyName)
	if len(list) != 1 || list[0].Count != 3 || list[0].Cause != "silent" || len(list[0].Outages) != 2 ||
		list[0].Outages[0] != (Outage{noon, noon.Add(time.Minute), 2, "bogus"}) {
		t.Errorf("%+v", list)
	}
	if old := l.Failures(noon.Add(8*24*time.Hour), everyName); old != nil {
		t.Errorf("after a week: %+v", old)
	}
}

func TestAFloodAtOneDomainHidesNoOther(t *testing.T) {
	l := New()
	fail(l, "www.example.org", "bogus", noon)
	for i := range 3 * maxFailures {
		fail(l, fmt.Sprintf("n%d.example.com", i), "silent", noon.Add(time.Second))
	}
	if n := len(l.Failures(noon, everyName)); n != maxOfZone+2 {
		t.Errorf("%d names", n)
	}
	var tops Tops
	l.AddTops(&tops, noon)
	if tops.FailingZones["example.com"] != 3*maxFailures || tops.FailingZones["example.org"] != 1 {
		t.Errorf("%v", tops.FailingZones)
	}
}

func TestTheOldestFailuresMakeRoom(t *testing.T) {
	l := New()
	for i := range maxFailures + 1 {
		fail(l, fmt.Sprintf("www.site%d.com", i), "silent", noon.Add(time.Duration(i)*time.Second))
	}
	oldest := l.Failures(noon, func(name string) bool { return name == "www.site0.com" })
	if n := len(l.Failures(noon, everyName)); n != maxFailures/2+1 || oldest != nil {
		t.Errorf("%d names, and %v", n, oldest)
	}
}
