// Package moving runs Unbound, BIND and SmartDNS on their own files, and the built
// program on the conversions, and has the compare command find their differences.
package moving
