// Command perf measures activedns against its targets, beside other resolvers,
// in a network namespace of its own. It prints Markdown.
//
//	sudo go run ./test/perf [FLAG...] [hot|cold|table|cycle|sweep...]
//
// docs/studies/performance.md describes the method.
package main
