//go:build !linux

package main

import "log"

func main() { log.Fatal("perf needs Linux, for its network namespace") }
