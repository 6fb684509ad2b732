#!/usr/bin/env bash
# Fetch what some tests need into VENV/tools:  tests/tools.sh VENV ssh|browser|nginx|mosquitto|guest|debian13|arm|arm32
#
# Servers and emulators are unpacked and not installed, so that no service starts and no binary
# format is registered.
set -euo pipefail
venv=$(realpath "$1")
tools=$venv/tools
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
cd "$(dirname "$0")/.."

# private_apt ARCHITECTURE [OPTION...]  sets $apt to one that knows of nothing installed, in $scratch.
private_apt() {
    mkdir -p "$scratch/lists/partial" "$scratch/archives/partial"
    apt=(apt-get -qq -o "APT::Architecture=$1" -o "APT::Architectures::=$1"
        -o "Dir::State::Lists=$scratch/lists" -o "Dir::Cache=$scratch" -o Dir::State::Status=/dev/null
        -o "APT::Sandbox::User=$(id -un)" "${@:2}")
    "${apt[@]}" update || true # One unreachable source is no reason to stop; a missing package is.
}

extract() {
    mkdir -p "$1"
    for package in "$scratch"/archives/*.deb; do dpkg-deb --extract "$package" "$1"; done
    rm -r "${scratch:?}"/*
}

# unpack FOLDER ARCHITECTURE PACKAGE...  takes these packages alone, without their dependencies.
unpack() {
    private_apt "$2"
    (cd "$scratch/archives" && "${apt[@]}" download "${@:3}")
    extract "$tools/$1"
}

# unpack_debian13 FOLDER ARCHITECTURE PACKAGE...  takes them with their dependencies, from the mirror
# that this machine has its own Debian from.
unpack_debian13() {
    local mirror keyring=/usr/share/keyrings/debian-archive-keyring.gpg
    mirror=$(apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI)' |
        awk -v own="$(. /etc/os-release && echo "$VERSION_CODENAME")" '$1 == own && !n++ {print $2}')
    [ -n "$mirror" ] || { echo "apt has no source for this machine's release" >&2 && exit 1; }
    echo "deb [signed-by=$keyring] $mirror trixie main" >"$scratch/sources.list"
    private_apt "$2" -o "Dir::Etc::SourceList=$scratch/sources.list" -o Dir::Etc::SourceParts=-
    "${apt[@]}" install --download-only --no-install-recommends -o Debug::NoLocking=1 "${@:3}"
    rm -rf "${tools:?}/$1"
    extract "$tools/$1"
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
nginx)
    unpack nginx "$native" nginx libpcre2-8-0
    ;;
mosquitto)
    unpack mosquitto "$native" mosquitto libdlt2 libwrap0
    ;;
guest)
    need python3-venv /usr/bin/python3 -c 'import ensurepip'
    unpack guest "$native" user-mode-linux busybox-static sudo
    "${pip[@]}" download --only-binary :all: --dest "$tools/guest/wheels" hatchling
    ;;
debian13)
    # The libraries are for this machine's Python, sshd and sudo, which the guest runs too.
    root=$tools/debian13
    unpack_debian13 debian13 "$native" systemd bash dash coreutils findutils grep sed tar mount \
        util-linux iproute2 openssh-client python3-venv libpam-modules libnsl2 libstdc++6
    mkdir -p "$root"/usr/{local/bin,libexec}
    # The guest cannot write bytecode there, and would compile at every start.
    libraries=$(echo "$root"/usr/lib/*-linux-gnu)
    PYTHONHOME=$root/usr "$libraries"/ld-linux-*.so.? --library-path "$libraries" \
        "$root/usr/bin/python3.13" -m compileall -q "$root/usr/lib/python3.13"
    "${pip[@]}" download --only-binary :all: --python-version 3.13 --dest "$root/wheels" -r <(dependencies)
    ;;
arm32)
    # PyPI has no wheels for it, and Debian 12's packages are too old.
    root=$tools/arm32 target=arm-linux-gnueabihf
    unpack qemu "$native" qemu-user-static
    unpack_debian13 arm32 armhf python3-{msgpack,networkx,numpy,nacl,zmq,scipy,uvloop} libpython3-dev
    ln -s usr/lib "$root/lib"
    "${pip[@]}" install --no-compile --target "$root/packages" -r <(dependencies | grep -E '^(cachetools|rich|tomli-w|typer|webencodings)')
    # Debian has no 32-bit msgspec either, so that is compiled here.
    unpack arm32/compiler "$native" {gcc-12,cpp-12,binutils}-$target libgcc-12-dev-armhf-cross
    "${pip[@]}" download --no-deps --no-binary msgspec --dest "$scratch" -r <(dependencies | grep ^msgspec)
    tar -xf "$scratch"/msgspec-*.tar.gz -C "$scratch" --strip-components=1
    cp -r "$scratch/src/msgspec" "$root/packages"
    LD_LIBRARY_PATH=$(echo "$root"/compiler/usr/lib/*-linux-gnu) "$root/compiler/usr/bin/$target-gcc-12" \
        --sysroot="$root" -I"$root"/usr/include/{python3.13,$target} -O1 -shared -fPIC \
        "$root/packages/msgspec/_core.c" -o "$root/packages/msgspec/_core.so"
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
