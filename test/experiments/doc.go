// Package experiments repeats the experiments of the ActiveDNS paper, and measures
// discovery by client subnet, with the product's worker and selector in simulated
// worlds and simulated time. docs/studies/experiments.md describes it.
package experiments
