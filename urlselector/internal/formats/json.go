package formats

import (
	"bytes"
	"encoding/json"
)

// jsonObject returns the object that ends a line, after any syslog prefix.
// It refuses an array on one line, whose other objects would go uncounted.
func jsonObject(line []byte) ([]byte, bool) {
	line = bytes.TrimSuffix(line, []byte{','})
	if len(line) == 0 || line[len(line)-1] != '}' {
		return nil, false
	}
	start := bytes.IndexByte(line, '{')
	return line[max(start, 0):], start >= 0
}

// jsonValue returns the string, number or boolean under a key, which is given
// with its quotes. Searching for two keys is many times faster than decoding
// the object, and as safe: inside a string, a key's quotes would be escaped.
func jsonValue(object []byte, key string) []byte {
	for {
		// Quotes are everywhere, so the search starts at the key's first letter.
		rest, ok := after(object, key[1:])
		if !ok {
			return nil
		}
		start := len(object) - len(rest) - len(key)
		quoted := start >= 0 && object[start] == '"' && (start == 0 || object[start-1] != '\\')
		object = bytes.TrimLeft(rest, " \t")
		if quoted && hasPrefix(object, ":") {
			return jsonScalar(bytes.TrimLeft(object[1:], " \t"))
		}
	}
}

func jsonScalar(text []byte) []byte {
	if !hasPrefix(text, `"`) {
		if end := bytes.IndexAny(text, ",} \t"); end >= 0 && string(text[:end]) != "null" {
			return bytes.TrimSuffix(text[:end], []byte(".0")) // as data frames write whole numbers
		}
		return nil
	}
	escaped := false
	for i := 1; i < len(text); i++ {
		switch {
		case text[i] == '\\':
			escaped = true
			i++
		case text[i] == '"' && !escaped:
			return text[1:i]
		case text[i] == '"':
			var s string
			if json.Unmarshal(text[:i+1], &s) != nil {
				return nil
			}
			return []byte(s)
		}
	}
	return nil
}

// unwrapJSON returns the line inside a record of Docker's log file or of
// `journalctl -o json`, and any other line as it is.
func unwrapJSON(line []byte) []byte {
	if hasPrefix(line, `{"log"`) {
		if inner := jsonValue(line, `"log"`); inner != nil {
			return bytes.TrimRight(inner, " \r\n")
		}
	}
	if !contains(line, `_TIMESTAMP"`) || contains(line, `"QNAME"`) {
		return line
	}
	// The indent marks an unknown message as part of a system log.
	return append([]byte{' '}, bytes.TrimRight(jsonValue(line, `"MESSAGE"`), " \r\n")...)
}
