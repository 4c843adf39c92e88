package stats

import "testing"

func TestSummarise(t *testing.T) {
	for _, c := range []struct {
		sample []float64
		want   Summary
	}{
		{nil, Summary{}},
		{[]float64{7}, Summary{7, 7, 7, 7}},
		{[]float64{10, 1, 3, 2}, Summary{1.75, 2.5, 4.75, 4}},
		{[]float64{5, 4, 3, 2, 1}, Summary{2, 3, 4, 3}},
	} {
		if got := Summarise(c.sample); got != c.want || Median(c.sample) != c.want.P50 {
			t.Errorf("%v: got %+v and a median of %v, want %+v", c.sample, got, Median(c.sample), c.want)
		}
	}
}
