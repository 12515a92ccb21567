# shellcheck shell=bash
# What the scripts in the guest share.

source ./checks.sh

SEAT_BYTES=896

the_package_installs_and_starts_the_service() {
    dpkg --install gme.deb libgme-shm1.deb
    same "$(systemctl is-active gmed) $(systemctl is-enabled gmed)" "active enabled"
    same "$(stat -c '%U:%G %a' /dev/shm/gme.system)" "gme:gme 660"
}

# status FILTER [LOCK]: a part of gmectl's JSON.
status() {
    gmectl status --json "${@:2}" | jq --compact-output --raw-output "$1"
}

is_held() {
    [[ $(status '[.locks[].holders[]] | length' "$1") -gt 0 ]]
}

# logged PRIORITY TEXT: whether the journal has that from gmed, at exactly that priority.
logged() {
    contains "$(journalctl --identifier gmed --priority "$1..$1" --output cat)" "$2"
}

# seat_node CPU: where a client that is pinned to that processor sits.
seat_node() {
    taskset -c "$1" gmectl run "pinned-$1" -- gmectl status --json "pinned-$1" | jq '.locks[0].holders[0].node'
}

# arenas_lie_on NODE...: by the kernel's account, the file ends in one equal run of pages on each.
arenas_lie_on() {
    local runs share
    same "$(status '[.arenas[].node] | join(" ")')" "$*"
    runs=$(./pages /dev/shm/gme.system | tail -n $#)
    same "$(cut -d' ' -f1 <<<"$runs" | xargs)" "$*"
    # The tables before the first arena may lie on its node too, so only the last run's length is exact.
    share=$(tail -n 1 <<<"$runs" | cut -d' ' -f3)
    same "$share" $((4096 * SEAT_BYTES / $#))
    (($(head -n 1 <<<"$runs" | cut -d' ' -f3) >= share))
}

# Pages follow the process that allocates them unless they are bound, so each processor gets a turn.
# recreate_on CPU
recreate_on() {
    mkdir -p /etc/systemd/system/gmed.service.d
    printf '[Service]\nCPUAffinity=%s\n' "$1" >/etc/systemd/system/gmed.service.d/cpu.conf
    systemctl daemon-reload
    systemctl stop gmed
    rm /dev/shm/gme.system
    systemctl start gmed
}

doctor_finds_nothing_wrong() {
    same "$(gmectl doctor --json | jq -c '[.findings[] | select(.level != "ok")]')" "[]"
    same "$(gmectl doctor --json | jq -c '[.arenas[] | (.pages | keys) == ["\(.node)"]] | unique')" "[true]"
    same "$(journalctl --quiet --identifier gmed --priority warning)" ""
}
