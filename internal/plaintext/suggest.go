package plaintext

import (
	"fmt"
	"strings"
)

// Suggest returns ` did you mean "WORD"?` for the nearest of some words, or "" if none is near.
func Suggest(typed string, words []string) string {
	const longest = 64 // nothing longer is a slip of the fingers
	typed = strings.ToLower(typed[:min(len(typed), longest)])
	best, least := "", len(typed)/3+2
	for _, word := range words {
		d := distance(typed, word)
		if len(typed) > 3 && len(word) > 3 && (strings.HasPrefix(word, typed) || strings.HasPrefix(typed, word)) {
			d = min(d, 2) // as for "cache" and "cache_size"
		}
		if d < least {
			best, least = word, d
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf(" did you mean %q?", best)
}

// distance counts the letters that must be added, dropped, changed, or swapped with the next.
func distance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				d[i][j] = 1 + min(d[i-2][j-2], d[i-1][j], d[i][j-1])
			default:
				d[i][j] = 1 + min(d[i-1][j-1], d[i-1][j], d[i][j-1])
			}
		}
	}
	return d[len(a)][len(b)]
}
