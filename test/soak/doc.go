// Package soak keeps the built program under load: a fleet through one fault after
// another, and one server through floods. The long runs need a flag; docs/fleet.md and
// docs/overload.md have the commands.
package soak
