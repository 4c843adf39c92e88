#!/usr/bin/env bash
# Builds static Linux programs, their Debian packages and their checksums.
# Usage: deploy/release.sh [amd64|arm64]...    The files go to $DIST, or to dist/.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)

fail() {
	echo "release.sh: $*" >&2
	exit 1
}

[[ $# -gt 0 ]] || set -- amd64 arm64
for arch; do
	[[ $arch == amd64 || $arch == arm64 ]] || fail "\"$arch\" is not amd64 or arm64"
done
for tool in go dpkg-deb sha256sum; do
	command -v "$tool" >/dev/null || fail "this needs the program $tool"
done

mkdir -p "${DIST:=$root/dist}"
dist=$(cd "$DIST" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

build() { # OS ARCH FILE
	echo "Building for $1/$2" >&2
	CGO_ENABLED=0 GOOS=$1 GOARCH=$2 go -C "$root" build -race=false -trimpath -buildvcs=auto -ldflags=-s -o "$3" ./cmd/activedns
}

# The packages take their version and their shell completions from a program that runs here.
build "$(go env GOHOSTOS)" "$(go env GOHOSTARCH)" "$work/native"

files=()
for arch; do
	build linux "$arch" "$dist/activedns-linux-$arch"
	package=$("$root/deploy/debian/package.sh" "$dist/activedns-linux-$arch" "$arch" "$dist" "$work/native")
	files+=("activedns-linux-$arch" "$(basename "$package")")
done
cd "$dist"
sha256sum "${files[@]}" | tee SHA256SUMS
