// Package soak keeps a fleet under load through one fault after another. It runs
// only when it is given a duration. docs/fleet.md has the command.
package soak
