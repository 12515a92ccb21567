# shellcheck shell=bash
# What the text claims of a section's examples. Each after_ function runs after those under the heading of its name.

logged() { test "$(grep -c "$2" "$LOG")" = "$1"; }

# So many props started, and each ended before the next.
took_turns() { test "$(cut -d ' ' -f 1 "$LOG" | xargs)" = "$(yes start end | head -n "$1" | xargs)"; }

after_a_cron_job_that_must_not_overlap() {
    local status=0
    sh -c "$job" || status=$?
    test $status = 1
    logged 1 '^backup$'
    # As when the four hours are over.
    kill -ALRM "$(cut -d ' ' -f 4 "/proc/$(gmectl status --json | grep -om1 '"pid": [0-9]*' | cut -d ' ' -f 2)/stat")"
    wait $! || status=$?
    test $status = 124
    touch may-end
    sh -c "$job"
    logged 1 '^backup after a death$'
}

after_a_machine_with_four_gpus() {
    logged 1 '^job [0-3],[0-3]$'
    logged 7 '^job [0-3]$'
    logged 3 '^load [a-z]* [0-3]$'
}

after_a_port_for_each_test_worker() {
    ip link set lo up
    logged 1 '^server 80[0-9][0-9]$'
    pytest --quiet --numprocesses 2 --dist each -p no:cacheprovider test_ports.py
    logged 2 '^worker 80[0-9][0-9]$'
}

after_containers_that_share_a_lock() {
    took_turns 2
}

after_a_lock_across_hosts() {
    for host in one one two two; do
        GME_SEGMENT=/dev/shm/host-$host sh example0.sh &
    done
    wait
    took_turns 5
    grep ^start "$LOG" | sort --check --unique --numeric-sort --key 2
}
