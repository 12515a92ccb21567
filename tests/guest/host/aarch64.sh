# shellcheck shell=bash disable=SC2154 # $cache, $here and $work are set by the scripts that come before.
# Builds the library for aarch64 and runs it under emulation. That checks the build and the layout; it says
# nothing about weak memory ordering.

# cross COMMAND...: runs it with the unpacked toolchain.
cross() {
    local root=$cache/aarch64
    LD_LIBRARY_PATH=$root/usr/lib/x86_64-linux-gnu QEMU_LD_PREFIX=$root/usr/aarch64-linux-gnu \
        RUSTC=$root/usr/bin/rustc CARGO_TARGET_DIR=$aarch64_target CARGO_BUILD_TARGET=aarch64-unknown-linux-gnu \
        CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=$root/usr/bin/aarch64-linux-gnu-gcc \
        CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUSTFLAGS="-C link-arg=--sysroot=$root" \
        CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=$root/usr/bin/qemu-aarch64-static \
        "$@"
}

the_library_builds_for_aarch64() {
    cross cargo build --locked --package libgme-shm
    cross "$cache/aarch64/usr/bin/aarch64-linux-gnu-gcc" --sysroot="$cache/aarch64" -o "$work/load-aarch64" \
        -I libgme-shm/include "$here/load.c" "$aarch64_target/aarch64-unknown-linux-gnu/debug/libgme_shm.a"
    contains "$(readelf --file-header "$work/load-aarch64")" AArch64
}

every_offset_is_the_same_on_aarch64() {
    local output
    output=$(cross cargo test --locked --package libgme-shm --lib layout_test)
    grep -E '^test result: ok\. [1-9]' <<<"$output"
}

aarch64_and_native_clients_share_one_lock() {
    local usr=$work/package/usr tally=$work/tally session client clients=()
    export GME_SEGMENT=guest-$BASHPID
    cc -o "$work/load" -I "$usr/include" "$here/load.c" "$usr"/lib/*/libgme_shm.a
    "$usr/bin/gmed" &
    trap 'kill $(jobs -p); wait; rm -f "/dev/shm/gme.$GME_SEGMENT"' EXIT
    eventually test -e "/dev/shm/gme.$GME_SEGMENT"
    : >"$tally"
    for session in 0 x; do
        "$work/load" mixed "$session" "$tally" &
        clients+=($!)
        "$cache/aarch64/usr/bin/qemu-aarch64-static" -L "$cache/aarch64/usr/aarch64-linux-gnu" \
            "$work/load-aarch64" mixed "$session" "$tally" &
        clients+=($!)
    done
    # The native gmectl reads the names that the aarch64 clients wrote.
    eventually all_four_are_queued
    advances "$tally" 5000
    kill "${clients[@]}"
    for client in "${clients[@]}"; do
        wait "$client"
    done
}

all_four_are_queued() {
    local status
    status=$("$work/package/usr/bin/gmectl" status mixed --json)
    (($(grep -o 'load-aarch64 mixed' <<<"$status" | wc -l) >= 2 && $(grep -o 'load mixed' <<<"$status" | wc -l) >= 2))
}

aarch64() {
    cached aarch64 fill_aarch64
    aarch64_target=${CARGO_TARGET_DIR:-target}/aarch64
    check the_library_builds_for_aarch64
    check every_offset_is_the_same_on_aarch64
    check aarch64_and_native_clients_share_one_lock
}
