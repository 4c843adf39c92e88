// Package steering holds the acceptance test of the built program. It runs
// activedns in a simulated internet on real sockets, drives it only through its
// Corefile, DNS and metrics, and judges its answers by that world's own truth.
// docs/internals/checks.md describes the checks.
package steering
