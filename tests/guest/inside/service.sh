# shellcheck shell=bash
# The package under real systemd. The checks run in order, on one machine.

source ./common.sh

config=/etc/gme/gmed.toml
useradd --create-home first-member
useradd second-member
useradd outsider

# Unlike runuser, this leaves no process in between, so a signal reaches the command.
# as USER COMMAND...
as() {
    setpriv --reuid "$1" --regid "$1" --init-groups "${@:2}"
}

# hold USER LOCK OPTION...: holds the lock in the background until `let_go`, or the end of the check.
hold() {
    exec {holder_input}> >(as "$1" gmectl run "${@:3}" "$2" -- cat)
    eventually is_held "$2"
}

let_go() {
    exec {holder_input}>&-
}

property() {
    systemctl show --value --property "$1" gmed
}

has_restarted_since() {
    [[ $(property ActiveState) == active && $(property MainPID) != "$1" ]]
}

# survives COMMAND...: a long hold stays, and four busy clients of two users never overlap, fail or stall.
survives() {
    local inode before user session client clients=()
    inode=$(stat -c %i /dev/shm/gme.system) before=$(property MainPID)
    install -m 666 /dev/null /tmp/tally
    for user in first-member second-member; do
        for session in 0 x; do
            setpriv --reuid "$user" --regid "$user" --init-groups ./load busy "$session" /tmp/tally &
            clients+=($!)
        done
    done
    trap 'kill $(jobs -p) 2>/dev/null || true' EXIT
    hold first-member long
    eventually has_handles busy 4
    advances /tmp/tally 300

    "$@"
    eventually has_restarted_since "$before"

    advances /tmp/tally 300
    same "$(stat -c %i /dev/shm/gme.system)" "$inode"
    exits 1 as second-member gmectl run -n long true
    let_go
    same "$(as second-member gmectl run -w 60 long -- env | grep -e ^GME_LOCK= -e ^GME_HOLDER_DIED=)" GME_LOCK=long
    kill "${clients[@]}"
    for client in "${clients[@]}"; do
        wait "$client"
    done
}

has_handles() {
    same "$(status '.locks[0].handles' "$1")" "$2"
}

two_members_exclude_each_other() {
    usermod --append --groups gme first-member
    usermod --append --groups gme second-member
    hold first-member printer --session draft
    exits 1 as second-member gmectl run -n --session final printer true
    as second-member gmectl run -n --session draft printer true
    let_go
    as second-member gmectl run -w 60 --session final printer true
}

an_outsider_is_refused_and_told_the_group() {
    exits 66 as outsider gmectl run printer true 2>/tmp/refusal
    contains "$(</tmp/refusal)" "usermod -aG gme"
    same "$(ls /dev/shm)" gme.system
}

a_restart_under_load_loses_nothing() {
    survives systemctl restart gmed
}

a_client_that_removes_its_ipc_leaves_the_segment() {
    local inode setting
    inode=$(stat -c %i /dev/shm/gme.system)
    for setting in DynamicUser=yes RemoveIPC=yes; do
        systemd-run --wait --uid "$([[ $setting == Dynamic* ]] && echo passing || echo gme)" --gid gme -p "$setting" \
            gmectl run printer true
        systemctl restart gmed
        same "$(stat -c %i /dev/shm/gme.system)" "$inode"
    done
    # The same steps do delete the file of a group that no unit keeps.
    install -m 660 -g outsider /dev/null /dev/shm/unkept
    systemd-run --wait --gid outsider -p RemoveIPC=yes true
    eventually test ! -e /dev/shm/unkept
}

an_upgrade_under_load_loses_nothing() {
    dpkg-deb --raw-extract gme.deb /tmp/newer
    sed -i 's/^Version: .*/&+1/' /tmp/newer/DEBIAN/control
    dpkg-deb -Znone --build /tmp/newer /tmp/newer.deb
    survives dpkg --install /tmp/newer.deb
}

# A stopped process cannot act on the watchdog's SIGABRT, so this also takes the SIGKILL that follows.
a_watchdog_kill_under_load_loses_nothing() {
    mkdir -p /run/systemd/system/gmed.service.d
    printf '[Service]\nWatchdogSec=10s\nTimeoutAbortSec=1s\n' >/run/systemd/system/gmed.service.d/brief.conf
    systemctl daemon-reload
    systemctl restart gmed
    local first
    first=$(property WatchdogTimestampMonotonic)
    eventually is_fed_after $((first + 10000000))
    same "$(property NRestarts)" 0
    survives kill -STOP "$(property MainPID)"
    contains "$(journalctl --unit gmed --output cat)" "Watchdog timeout"
    rm -r /run/systemd/system/gmed.service.d
    systemctl daemon-reload
    systemctl restart gmed
}

is_fed_after() {
    (($(property WatchdogTimestampMonotonic) > $1))
}

the_journal_gets_a_death_as_a_warning() {
    # shellcheck disable=SC2016 # The inner shell expands it.
    exits 137 as first-member gmectl run --session doomed scanner -- sh -c 'kill -KILL $PPID $$'
    eventually logged warning 'died holding lock "scanner" in session "doomed"'
    logged info "is ready"
}

a_reload_applies_a_policy_and_opens_the_endpoint() {
    printf '[metrics]\nlisten = "127.0.0.1:9464"\n[lock.gpu0]\nbatch = "30s"\n' >>"$config"
    systemctl reload gmed
    eventually logged info "reloaded"
    contains "$(gmectl status gpu0)" 30s
    contains "$(scrape)" gme_passages_total
}

scrape() {
    exec 3<>/dev/tcp/127.0.0.1/9464
    printf 'GET /metrics HTTP/1.0\r\n\r\n' >&3
    cat <&3
}

a_bad_reload_fails_and_keeps_the_old_settings() {
    local before
    before=$(property MainPID)
    sed -i 's/^#seats/seets/' "$config"
    exits 1 systemctl reload gmed
    eventually logged err 'the nearest valid key is "seats"'
    sed -i 's/^seets/#seats/' "$config"
    same "$(property ActiveState) $(property MainPID)" "active $before"
    contains "$(scrape)" gme_passages_total
}

has_seats() {
    same "$(status .capacity.seats.total)" "$1"
}

a_resize_waits_for_the_holder() {
    hold first-member long
    sed -i 's/^#seats.*/seats = 100/' "$config"
    systemctl reload gmed
    eventually logged info "resizing"
    exits 1 as second-member gmectl run -n long true
    has_seats 4096
    let_go
    eventually has_seats 100
    as second-member gmectl run -n long true
}

the_user_unit_serves_the_users_own_segment() {
    local uid
    uid=$(id -u first-member)
    systemctl start "user@$uid"
    export XDG_RUNTIME_DIR=/run/user/$uid GME_SEGMENT=user-$uid
    as first-member systemctl --user start gmed
    same "$(stat -c '%U %a' "/dev/shm/gme.$GME_SEGMENT")" "first-member 600"
    as first-member systemctl --user reload gmed
    same "$(as first-member gmectl status --json | jq .daemon.pid)" \
        "$(as first-member systemctl --user show --value --property MainPID gmed)"
}

a_purge_stops_the_service_and_leaves_the_segment() {
    dpkg --purge gme
    exits 3 systemctl is-active gmed
    same "$(find /etc -name 'gmed*')" ""
    test -e /dev/shm/gme.system
}

check the_package_installs_and_starts_the_service
check two_members_exclude_each_other
check an_outsider_is_refused_and_told_the_group
check a_restart_under_load_loses_nothing
check a_client_that_removes_its_ipc_leaves_the_segment
check an_upgrade_under_load_loses_nothing
check a_watchdog_kill_under_load_loses_nothing
check the_journal_gets_a_death_as_a_warning
check a_reload_applies_a_policy_and_opens_the_endpoint
check a_bad_reload_fails_and_keeps_the_old_settings
check a_resize_waits_for_the_holder
check the_user_unit_serves_the_users_own_segment
check a_purge_stops_the_service_and_leaves_the_segment
