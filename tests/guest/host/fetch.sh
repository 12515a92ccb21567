# shellcheck shell=bash
# Fetches the emulators, the guest's system and the aarch64 toolchain from this machine's apt sources.
#
# These are unpacked into the cache, not installed: installing an emulator can remove a newer part of it
# that the machine already has.

cache=${GME_GUEST_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/gme-guest}

# Installs the ordinary tools that are missing, or says how to.
install_tools() {
    local package missing=()
    for package in build-essential e2fsprogs fakeroot man-db pkgconf systemd; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || { echo "first run: sudo apt-get install ${missing[*]}" >&2 && return 1; }
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "${missing[@]}"
}

# apt PROGRAM ARGUMENT...: apt-get or apt-cache with package lists and downloads of its own.
apt() {
    "$1" -qq -o Dir::State::lists="$cache/apt/lists" -o Dir::Cache="$cache/apt" \
        -o Dir::Cache::archives="$cache/apt/archives" -o Debug::NoLocking=true \
        -o APT::Sandbox::User="$(id -un)" -o APT::Architectures::=amd64 -o APT::Architectures::=arm64 "${@:2}"
}

update_lists() {
    [[ -z ${lists_are_fresh:-} ]] || return 0
    mkdir -p "$cache"/apt/{lists,archives}/partial
    apt apt-get update
    lists_are_fresh=yes
}

# cached NAME FILL: runs `FILL DIRECTORY` to make $cache/NAME, unless the same FILL made it before.
cached() {
    local directory=$cache/$1 recipe
    recipe=$(declare -f "$2" | sha256sum)
    [[ -f $directory/.recipe && $(<"$directory/.recipe") == "$recipe" ]] && return 0
    echo "fetching $1 into $cache"
    rm -rf "$directory"
    mkdir -p "$directory"
    update_lists
    "$2" "$directory"
    echo "$recipe" >"$directory/.recipe"
}

unpack_downloads() {
    local package
    for package in "$cache"/apt/archives/*.deb; do
        dpkg-deb --extract "$package" "$1"
        rm "$package"
    done
}

# unpack DIRECTORY PACKAGE...: just these packages.
unpack() {
    (cd "$cache/apt/archives" && apt apt-get download "${@:2}")
    unpack_downloads "$1"
}

# unpack_with_needs DIRECTORY PACKAGE...: these packages, and those they need that this machine lacks.
unpack_with_needs() {
    apt apt-get install --yes --download-only --reinstall --no-install-recommends "${@:2}"
    unpack_downloads "$1"
}

fill_qemu() {
    unpack_with_needs "$1" qemu-system-x86 qemu-system-data seabios
}

# The cloud kernel has NVMe and ext4 built in, so it boots without an initramfs.
fill_kernel() {
    local package
    package=$(apt apt-cache depends linux-image-cloud-amd64 | awk '/Depends: linux-image/ { print $2; exit }')
    unpack "$1/package" "$package"
    mv "$1"/package/boot/vmlinuz-* "$1/vmlinuz"
    rm -r "$1/package"
}

fill_system() {
    local sources=/etc/apt/sources.list.d/debian.sources suite
    [[ -f $sources ]] || sources=/etc/apt/sources.list
    suite=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
    unpack_with_needs "$1/tool" mmdebstrap
    "$1/tool/usr/bin/mmdebstrap" --quiet --mode=unshare --variant=essential \
        --include=systemd,dbus,jq,libpam-systemd,passwd "$suite" "$1/system.tar" "$sources"
    rm -r "$1/tool"
}

# rustup may have no way to add a target, so the compiler and its aarch64 library are Debian's.
fill_aarch64() {
    unpack_with_needs "$1" rustc-web gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user-static
    unpack "$1" libstd-rust-web-dev:arm64
}
