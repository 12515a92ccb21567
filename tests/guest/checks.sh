# shellcheck shell=bash
# The vocabulary of the checks, on the host and in the guest.

# check FUNCTION: runs it in a subshell that stops at the first failing command. Its output is shown
# only if it fails. Never call this as a condition: bash would then ignore the failures inside.
check() {
    local output status
    output=$(mktemp)
    set +e
    (
        set -eEuo pipefail
        trap 'echo "${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND (from $(caller 0))"' ERR
        "$1"
    ) >"$output" 2>&1
    status=$?
    set -e
    if ((status == 0)); then
        echo "ok: ${1//_/ }"
    else
        echo "FAILED: ${1//_/ }"
        sed 's/^/    /' "$output"
    fi
    rm "$output"
}

# same ACTUAL EXPECTED
same() {
    [[ $1 == "$2" ]] || { echo "expected '$2', got '$1'" && return 1; }
}

# contains TEXT PART
contains() {
    [[ $1 == *"$2"* ]] || { echo "expected '$2' in: $1" && return 1; }
}

# exits STATUS COMMAND...
exits() {
    local status=0
    "${@:2}" || status=$?
    same "$status" "$1"
}

# eventually COMMAND...: waits until it succeeds.
eventually() {
    local deadline=$((SECONDS + 180))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || { "$@"; return; }
        sleep 0.2
    done
}

# passages TALLY: how many the clients of load.c have made.
passages() {
    echo $(($(od -An -tu8 -N8 "$1") + 0))
}

has_reached() {
    (($(passages "$1") >= $2))
}

# advances TALLY COUNT: waits for that many more passages.
advances() {
    eventually has_reached "$1" $(($(passages "$1") + $2))
}
