# shellcheck shell=bash disable=SC2154 # $cache, $here and $work are set by the scripts that come before.
# Boots Debian with real systemd in qemu, under software emulation and with no network device.

# make_disk: $work/disk is the cached system, with $work/payload at /opt/test.
make_disk() {
    # shellcheck disable=SC2016 # The inner shell expands its arguments.
    PATH=$PATH:/usr/sbin fakeroot sh -ec '
        mkdir "$1/root"
        tar -xf "$2" -C "$1/root"
        cp -r "$1/payload" "$1/root/opt/test"
        chmod -R a+rX "$1/root/opt/test"
        cp "$1/payload/test.service" "$1/root/etc/systemd/system/"
        mke2fs -q -t ext4 -d "$1/root" "$1/disk" 1G >/dev/null
        rm -r "$1/root"
    ' - "$work" "$cache/system/system.tar"
}

# memory_node NUMBER: the options for a NUMA node with memory.
memory_node() {
    echo "-object memory-backend-ram,id=m$1,size=512M -numa node,nodeid=$1,memdev=m$1"
}

# boot SCRIPT KERNEL_OPTIONS QEMU_OPTION...: runs inside/SCRIPT.sh in a fresh guest, and prints what it says.
boot() {
    local qemu=$cache/qemu/usr report=$work/$1.report console=$work/$1.console
    local system="root=/dev/nvme0n1 rw init=/lib/systemd/systemd console=ttyS0 quiet panic=-1"
    LD_LIBRARY_PATH=$qemu/lib/x86_64-linux-gnu:$qemu/../lib/x86_64-linux-gnu \
        QEMU_MODULE_DIR=$qemu/lib/x86_64-linux-gnu/qemu \
        timeout --foreground 15m "$qemu/bin/qemu-system-x86_64" -L "$qemu/share/qemu" -L "$qemu/share/seabios" \
        -accel tcg -cpu max -m 1G -nodefaults -nic none -display none -no-reboot \
        -serial "file:$console" -serial "file:$report" \
        -drive "file=$work/disk,format=raw,if=none,id=disk,snapshot=on" -device nvme,drive=disk,serial=disk \
        -kernel "$cache/kernel/vmlinuz" \
        -append "$system systemd.unit=test.service systemd.setenv=SCRIPT=$1 $2" \
        "${@:3}" </dev/null || true
    # The script's last word proves that the guest did not stop early.
    tr -d '\r' <"$report" | sed '/^finished$/d'
    if ! grep -q '^finished' "$report"; then
        tail -n 40 "$console"
        echo "FAILED: the guest ran $1 to its end"
    fi
}
