package host

// problemSources is filled while packages are initialised.
var problemSources []func() []string

// ReportProblems is for the init function of a directive with something to show in status.
func ReportProblems(source func() []string) { problemSources = append(problemSources, source) }

// Problems has a sentence for each that a directive reports.
func Problems() (problems []string) {
	for _, source := range problemSources {
		problems = append(problems, source()...)
	}
	return problems
}
