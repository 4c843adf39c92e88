package release

import (
	"regexp"
	"strings"
	"testing"
)

var (
	// flagLine matches such as "  -n, --limit int   take this many".
	flagLine = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)( \S+)?  `)
	// completion matches a command that is offered to a shell, with its description.
	completion = regexp.MustCompile(`(?m)^([\w-]+)\t`)
)

func commands(t *testing.T, program string) {
	f := facts{}
	f.addCommand(newCampus(t, program, emptyWorld()), "")
	f.check(t, "commands.txt")
}

// addCommand notes a command, its flags and the commands below it. Each word of
// path is followed by a space.
func (f facts) addCommand(c *campus, path string) {
	name := strings.TrimSpace("activedns " + path)
	f.add(name)
	help := c.run(path + "--help")
	_, flags, _ := strings.Cut(help, "\nFlags:")
	for _, match := range flagLine.FindAllStringSubmatch(flags, -1) {
		short, long, value := match[1], match[2], match[3]
		if value == "" {
			f.add(name, long, "is a switch")
		} else {
			f.add(name, long, "takes a value")
		}
		if short != "" {
			f.add(name, long, "is also", short)
		}
	}
	if strings.Contains(help, name+" [command]") {
		for _, match := range completion.FindAllStringSubmatch(c.run("__complete "+path), -1) {
			if match[1] != "help" { // which offers every command again
				f.addCommand(c, path+match[1]+" ")
			}
		}
	}
}
