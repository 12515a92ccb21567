# shellcheck shell=bash
# Two NUMA nodes, each with a processor and memory.

source ./common.sh

each_arena_lies_on_its_node_wherever_gmed_runs() {
    same "$(</sys/devices/system/node/has_memory)" 0-1
    for cpu in 0 1; do
        recreate_on "$cpu"
        arenas_lie_on 0 1
    done
}

a_pinned_client_sits_on_its_own_node() {
    same "$(seat_node 0) $(seat_node 1)" "0 1"
}

a_client_whose_node_is_full_sits_on_another() {
    export GME_SEGMENT=small
    systemd-run --service-type=notify gmed --segment small --seats 2
    taskset -c 1 gmectl run first -- taskset -c 1 gmectl run second -- gmectl status --json >/tmp/status
    same "$(jq -c '[.locks[].holders[].node]' /tmp/status)" "[1,0]"
}

where_mbind_is_refused_gmed_warns_and_doctor_sees_the_pages_astray() {
    export GME_SEGMENT=unbound
    systemd-run --service-type=notify -p CPUAffinity=0 -p SystemCallFilter=~mbind -p SystemCallErrorNumber=EPERM \
        gmed --segment unbound
    eventually logged warning "mbind was refused for NUMA node 1"
    same "$(./pages /dev/shm/gme.unbound | cut -d' ' -f1)" 0
    same "$(seat_node 1)" 1
    same "$(gmectl doctor --json | jq -c '[.arenas[].pages | keys]')" '[["0"],["0"]]'
}

check the_package_installs_and_starts_the_service
check each_arena_lies_on_its_node_wherever_gmed_runs
check a_pinned_client_sits_on_its_own_node
check doctor_finds_nothing_wrong
check a_client_whose_node_is_full_sits_on_another
check where_mbind_is_refused_gmed_warns_and_doctor_sees_the_pages_astray
