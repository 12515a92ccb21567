# shellcheck shell=bash
# Sets the stage for one section of the manual. REPOSITORY is the checkout, and BUILT the folder of the programs.
exec 2>&1 </dev/null
unset GME_SEGMENT GME_RUNS CLICOLOR_FORCE "${!ETCD@}"
for folder in /dev/shm /srv /etc/gme; do
    if test -d $folder; then mount -t tmpfs tmpfs $folder; fi
done
. "$REPOSITORY/tests/manual/checks.sh"

# Copies, since another user may have no way into the checkout.
cp "$REPOSITORY"/tests/manual/props/* .
mkdir bin
cp "$BUILT"/gmectl "$BUILT"/gmed bin
chmod 755 .
install -m 666 /dev/null props.log
export LOG=$PWD/props.log PATH=$PWD:$PWD/bin:${GME_TEST_PYTHON:+${GME_TEST_PYTHON%/*}:}$PATH
export RUSTUP_HOME=${RUSTUP_HOME:-$HOME/.rustup} HOME=$PWD SHELL=/bin/sh LC_ALL=C.UTF-8
library=(-I "$REPOSITORY/libgme-shm/include" "$BUILT/libgme_shm.a" -pthread -ldl -lm)

# A pause lets the jobs before it take their places. Waiting for just that works on any machine.
sleep() {
    for job in $(jobs -rp); do
        until gmectl status --json | grep -q "\"pid\": $job," || ! kill -0 "$job" 2>/dev/null; do
            command sleep 0.02
        done
    done
}

# Installing is left to tests/install, libgme-shm/python/check and tests/guest.
cargo() {
    case $* in
    "run -p gmectl -- "*) gmectl "${@:5}" ;;
    "install --locked --path "*) test -f "$REPOSITORY/$4/Cargo.toml" ;;
    "test --workspace" | "add libgme-shm "*) ;;
    *) return 1 ;;
    esac
}
pip() { test "$1" = install -a -f "$REPOSITORY/${2%[*}/pyproject.toml"; }
packaging/build-deb() { test -x "$REPOSITORY/packaging/build-deb"; }
pkg-config() { test "$*" = "--cflags --libs gme" && echo "${library[@]}"; }

sudo() {
    case $1 in
    apt-get | usermod) ;;
    -u) setpriv --reuid 61001 --regid 61001 --groups users "${@:3}" ;;
    *) "$@" ;;
    esac
}

perform_python() { python "$1"; }
perform_c() { cc -Wall -Wextra -Werror "$1" "${library[@]}" -o program && ./program; }
perform_cpp() { c++ -std=c++17 -Wall -Wextra -Werror "$1" "${library[@]}" -o program && ./program; }

# Only the package makes the group gme.
perform_toml() {
    sed -i 's/^group = "gme"/group = "root"/' "$1"
    gmed --segment manual --config "$1" --check
}

perform_rust() {
    rustc --edition 2024 -D warnings --crate-name example "$1" -o program \
        --extern gme_shm="$BUILT/libgme_shm.rlib" -L "$BUILT/deps"
    ./program
}

# Starts a table's job, and goes on once it runs. $job is then its command.
perform_crontab() {
    job=$(grep '^[0-9*]' "$1" | cut -d ' ' -f 6-)
    sh -c "$job" &
    until test -s "$LOG"; do command sleep 0.02; done
}

start_etcd() {
    ip link set lo up
    local peer=http://127.0.0.1:23800
    export ETCDCTL_ENDPOINTS=http://127.0.0.1:23790
    (etcd --data-dir /dev/shm/etcd --listen-client-urls $ETCDCTL_ENDPOINTS --advertise-client-urls $ETCDCTL_ENDPOINTS \
        --listen-peer-urls $peer --initial-advertise-peer-urls $peer --initial-cluster default=$peer &>etcd.log &)
    until etcdctl endpoint health &>/dev/null; do command sleep 0.1; done
}
