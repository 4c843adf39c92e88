package release

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"io"
	"strconv"
	"strings"
	"testing"
)

// addJSON notes the path and type of every value in one or more JSON documents.
func (f facts) addJSON(t *testing.T, subject, text string) {
	t.Helper()
	for decoder := json.NewDecoder(strings.NewReader(text)); ; {
		var value any
		if err := decoder.Decode(&value); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			t.Fatalf("%s: %v\n%s", subject, err, text)
		}
		f.addValue(subject, "$", value)
	}
}

// addValue notes nothing of a null, which says only that there was no value this time.
func (f facts) addValue(subject, path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		f.add(subject, path, "object")
		for key, member := range value {
			f.addValue(subject, path+"."+key, member)
		}
	case []any:
		f.add(subject, path, "array")
		for _, element := range value {
			f.addValue(subject, path+"[]", element)
		}
	case string:
		f.add(subject, path, "string")
	case float64:
		f.add(subject, path, "number")
	case bool:
		f.add(subject, path, "boolean")
	}
}

// addCSV notes each column with its place, by which a script may take it.
func (f facts) addCSV(t *testing.T, subject, text string) {
	t.Helper()
	header, err := csv.NewReader(strings.NewReader(text)).Read()
	must(t, err)
	for i, column := range header {
		f.add(subject, "column", strconv.Itoa(i+1), column)
	}
}
