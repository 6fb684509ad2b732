#!/usr/bin/env bash
# Fetch what some tests need into VENV/tools:  tests/tools.sh VENV ssh|browser|guest|arm
#
# Servers and emulators are unpacked and not installed, so that no service starts and no binary
# format is registered.
set -euo pipefail
venv=$(realpath "$1")
tools=$venv/tools
cd "$(dirname "$0")/.."

# unpack FOLDER ARCHITECTURE PACKAGE...  takes these packages alone, without their dependencies.
unpack() {
    local folder=$tools/$1 architecture=$2 scratch
    shift 2
    scratch=$(mktemp -d)
    mkdir -p "$folder" "$scratch/lists/partial"
    local apt=(apt-get -qq -o "APT::Architecture=$architecture" -o "APT::Architectures::=$architecture"
        -o "Dir::State::Lists=$scratch/lists" -o "Dir::Cache=$scratch" -o Dir::State::Status=/dev/null
        -o "APT::Sandbox::User=$(id -un)")
    "${apt[@]}" update || true # One unreachable source is no reason to stop; a missing package is.
    (cd "$scratch" && "${apt[@]}" download "$@")
    for package in "$scratch"/*.deb; do dpkg-deb --extract "$package" "$folder"; done
    rm -r "$scratch"
}

dependencies() {
    "$venv/bin/python" -c 'import sys, tomllib
print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' <pyproject.toml
}

# need PACKAGE COMMAND...  installs the package if the command fails.
need() {
    PATH=$PATH:/usr/sbin "${@:2}" &>/dev/null && return
    [ "$(id -u)" = 0 ] || { echo "install the package $1 first" >&2 && exit 1; }
    apt-get -qq update || true
    apt-get -qq install --no-install-recommends "$1"
}

native=$(dpkg --print-architecture)
pip=("$venv/bin/python" -m pip --quiet)
case $2 in
ssh)
    need iproute2 tc -V
    need openssh-client ssh -V
    need systemd systemd-analyze --version
    unpack ssh "$native" openssh-server libwrap0
    rm -rf "$tools/wheels"
    "${pip[@]}" download --only-binary :all: --dest "$tools/wheels" -r <(dependencies)
    ;;
browser)
    need chromium chromium --version
    ;;
guest)
    need python3-venv /usr/bin/python3 -c 'import ensurepip'
    unpack guest "$native" user-mode-linux busybox-static sudo
    ;;
arm)
    unpack qemu "$native" qemu-user-static
    unpack arm64 arm64 python3.11-minimal libpython3.11-minimal libpython3.11-stdlib libc6 \
        libgcc-s1 libstdc++6 libexpat1 zlib1g libffi8 libssl3 libbz2-1.0 liblzma5 libuuid1
    rm -rf "$tools/arm64/packages"
    "${pip[@]}" install --only-binary :all: --python-version 3.11 --target "$tools/arm64/packages" \
        --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 -r <(dependencies)
    ;;
esac
