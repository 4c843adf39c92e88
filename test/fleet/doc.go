// Package fleet tests the built program under query load: several servers on one
// Redis, and each fault that must not take DNS down. docs/troubleshoot/faults.md lists them.
package fleet
