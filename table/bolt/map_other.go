//go:build !linux

package bolt

const mapWhole = 0
