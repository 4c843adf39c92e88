package activedns

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func anchorsOf(page string) (anchors []string) {
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(page, -1) {
		anchors = append(anchors, strings.ReplaceAll(regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return anchors
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	var pages []string
	for _, pattern := range []string{"*.md", "docs/*.md", "docs/*/*.md", "plugin/*.md", "plugin/*/*.md"} {
		found, _ := filepath.Glob(pattern)
		pages = append(pages, found...)
	}
	indexed := map[string][]string{}
	for _, page := range pages {
		text, _ := os.ReadFile(page)
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`).FindAllStringSubmatch(string(text), -1) {
			target := page
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			indexed[page] = append(indexed[page], target)
			there, _ := os.ReadFile(target)
			if _, err := os.Stat(target); err != nil || link[2] != "" && !slices.Contains(anchorsOf(string(there)), link[2]) {
				t.Errorf("%s: %s leads nowhere", page, link[0])
			}
		}
	}
	topics, _ := filepath.Glob("docs/*/*.md")
	for _, topic := range topics {
		if !slices.Contains(indexed["README.md"], topic) || !slices.Contains(indexed["docs/README.md"], topic) {
			t.Errorf("%s is missing from a table of contents", topic)
		}
	}
}
