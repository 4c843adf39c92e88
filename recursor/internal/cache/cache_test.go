package cache

import (
	"fmt"
	"testing"
)

type value struct{ dropped *int }

func (value) Size() int { return 100 }
func (v value) Drop()   { *v.dropped++ }

func TestAFloodStaysWithinTheLimitAndSparesWhatIsAskedOften(t *testing.T) {
	const limit, flood = 300_000, 20_000
	table, dropped := ByName[value](limit), 0
	popular := Key{Name: "popular."}
	table.Put(popular, value{&dropped})
	for i := range flood {
		table.Put(Key{Name: fmt.Sprint(i, ".flood.")}, value{&dropped})
		if i%50 == 0 && table.Get(popular).dropped == nil {
			t.Fatalf("the popular name is gone after %d others", i)
		}
	}
	if entries, bytes := table.Usage(); bytes > limit || bytes < limit/2 || entries+dropped != flood+1 {
		t.Errorf("%d entries take %d bytes, and %d were dropped", entries, bytes, dropped)
	}
}

func TestAValueHearsOfItsEnd(t *testing.T) {
	table, dropped := ByName[value](1<<20), 0
	for _, key := range []Key{{"a.", 1}, {"a.", 1}, {"a.", 28}, {"b.", 1}, {"c.", 1}} {
		table.Put(key, value{&dropped})
	}
	table.Delete(Key{"b.", 1})
	table.Delete(Key{"absent.", 1})
	deleted := table.DeleteFunc(func(key Key) bool { return key.Name == "a." })
	if entries, _ := table.Usage(); deleted != 2 || dropped != 4 || entries != 1 {
		t.Errorf("%d were deleted, %d dropped and %d left", deleted, dropped, entries)
	}
}
