// Package recursion tests the recursor from outside: against scenario files, and
// beside Unbound on zones that NSD serves.
package recursion
