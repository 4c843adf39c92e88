#!/usr/bin/env bash
# Fails if a program that imports the packages of a release might no longer
# compile against this checkout. Usage: api.sh COMMIT
set -euo pipefail
cd "$(dirname "$0")/../.."
release=${1:?give the commit of a release}

apidiff=golang.org/x/exp/cmd/apidiff@v0.0.0-20261211212107-2c960c75c82f
module=$(go list -m)

# apidiff knows a type of another package by its name alone. Exported signatures
# hand out these internal ones, whose fields and methods an importer can use or
# implement, so they are compared too.
reachable='clock\.(\(\*)?Clock|dnsclient\.(\(\*)?(Dialer|Exchanger|Labelled|Server)|probe\.(\(\*)?(Counts|Outcomes)|report\.(\(\*)?Document'

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
GOBIN=$work go install -race=false "$apidiff"
mkdir "$work/release"
# Loading a package compiles it, so leave out the optimiser, and what nobody can import.
git archive "$release" | tar -x -C "$work/release"
rm -rf "$work"/release/{cmd,test,internal/{bench,cli,demo,server,simnet}}
(cd "$work/release" && GOFLAGS="$(go env GOFLAGS) '-gcflags=-N -l -dwarf=false'" "$work/apidiff" -m -w "$work/release.api" "$module")

# It exits with 0 whatever it finds.
"$work/apidiff" -m -incompatible -allow-internal "$work/release.api" "$module" >"$work/changes"
if REACHABLE="^- \./internal/($reachable)[.):]" awk '
	{ subject = $2 == "package" ? $3 : $2 }
	subject !~ /\/internal[\/.:]/ || $0 ~ ENVIRON["REACHABLE"] { print; found = 1 }
	END { exit !found }' "$work/changes"; then
	echo "These changes break programs that import release $release." >&2
	exit 1
fi
