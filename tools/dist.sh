#!/bin/sh
# Builds a release: an archive for each platform, the Python client's wheel, and their checksums.
# usage: dist.sh FOLDER VERSION PYTHON OS/ARCH...
set -eu
mkdir -p "$1"
out=$(cd "$1" && pwd) version=$2 python=$3
shift 3
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

for platform; do
	name=execplan-$version-${platform%/*}-${platform#*/}
	export GOOS="${platform%/*}" GOARCH="${platform#*/}" CGO_ENABLED=0
	link="-s -w -X github.com/execplan/execplan/internal/app/cli.version=$version"
	# The built-in runtime needs a C compiler for its platform. Linked statically, it runs on any distribution.
	if [ "$platform" = "linux/$(go env GOHOSTARCH)" ] && [ "$(go env GOHOSTOS)" = linux ]; then
		CGO_ENABLED=1 link="$link -extldflags=-static"
	fi
	mkdir "$work/$name"
	go build -trimpath -tags netgo,osusergo -ldflags "$link" -o "$work/$name/execplan" ./cmd/execplan
	cp -R LICENSE README.md docs examples "$work/$name"
	find "$work/$name" -name '*.go' -delete
	find "$work/$name" -type d -empty -delete
	go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/execplan | sort -u | while read -r module dir; do
		printf '\n== %s ==\n\n' "$module"
		find "$dir" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) -exec cat {} +
	done >"$work/$name/THIRD-PARTY-LICENSES"
	tar -C "$work" -czf "$out/$name.tar.gz" "$name"
done

"$python" -m pip wheel --quiet --no-build-isolation --no-deps --no-index --wheel-dir "$out" ./python
cd "$out"
if command -v sha256sum >/dev/null; then sha256sum ./*.tar.gz ./*.whl; else shasum -a 256 ./*.tar.gz ./*.whl; fi >SHA256SUMS
