//go:build !linux

package main

import "log"

func main() { log.Fatal("peers needs Linux, for its network namespaces") }
