// Command peers compares activedns with SmartDNS, Unbound and two public
// resolvers, on real sockets in two simulated worlds. It prints Markdown.
//
//	sudo go run ./test/peers [FLAG...]
//
// docs/studies/comparison.md describes the method.
package main
