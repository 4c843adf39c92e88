// Package soak keeps the built program under load: a fleet through one fault after
// another, and one server through floods. The long runs need a flag;
// docs/studies/endurance.md has the commands.
package soak
