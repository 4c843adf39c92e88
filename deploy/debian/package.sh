#!/usr/bin/env bash
# Wraps a built program in a Debian package, and prints the package's path.
# NATIVE is a build that runs on this machine, if PROGRAM does not.
set -euo pipefail
if [[ $# -lt 3 || $# -gt 4 ]]; then
	echo "write it as: package.sh PROGRAM ARCH DIRECTORY [NATIVE]" >&2
	exit 1
fi
program=$1 arch=$2 out=$3 native=$(realpath "${4:-$1}")
here=$(cd "$(dirname "$0")" && pwd)
root=$here/../..

# Go's v1.2.0-rc.1 comes before v1.2.0, which Debian writes with a tilde.
version=$("$native" --version | awk '{print $NF}' | tr - '~')
version=${version#v}
[[ $version == [0-9]* ]] || version=0.0.0

umask 022
tree=$(mktemp -d)
trap 'rm -rf "$tree"' EXIT
chmod 755 "$tree"

put() { # MODE PATH, from standard input
	mkdir -p "$(dirname "$tree/$2")"
	cat >"$tree/$2"
	chmod "$1" "$tree/$2"
}

put 755 usr/bin/activedns <"$program"
put 644 etc/activedns/Corefile <"$here/Corefile"
put 644 lib/systemd/system/activedns.service <"$here/activedns.service"
put 644 usr/share/activedns/alerts.yml <"$root/deploy/prometheus/alerts.yml"
put 644 usr/share/activedns/grafana.json <"$root/deploy/grafana/activedns.json"
put 644 usr/share/doc/activedns/copyright <"$root/LICENSE"
(cd "$root/docs" && find . -type f) | while read -r page; do
	put 644 "usr/share/doc/activedns/$page" <"$root/docs/$page"
done
"$native" completion bash | put 644 usr/share/bash-completion/completions/activedns
"$native" completion zsh | put 644 usr/share/zsh/vendor-completions/_activedns
"$native" completion fish | put 644 usr/share/fish/vendor_completions.d/activedns.fish

size=$(du -sk "$tree" | cut -f1)
(cd "$tree" && find lib usr -type f | LC_ALL=C sort | xargs md5sum) | put 644 DEBIAN/md5sums
echo /etc/activedns/Corefile | put 644 DEBIAN/conffiles
for script in postinst prerm postrm; do
	put 755 "DEBIAN/$script" <"$here/$script"
done
put 644 DEBIAN/control <<END
Package: activedns
Version: $version
Architecture: $arch
Maintainer: ${MAINTAINER:-The activedns project}
Installed-Size: $size
Depends: ca-certificates, passwd, procps
Section: net
Priority: optional
Description: recursive DNS resolver that answers with the nearest working address
 activedns measures and proves the addresses of its users' popular names, and
 answers with the nearest one that works. All other names are resolved
 normally, with DNSSEC validation.
END

package=$out/activedns_${version}_$arch.deb
dpkg-deb --root-owner-group -Zgzip -z6 --build "$tree" "$package" >/dev/null
echo "$package"
