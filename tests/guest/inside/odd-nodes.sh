# shellcheck shell=bash
# Sparse node numbers, a node without memory and a node without a processor.

source ./common.sh

only_nodes_with_memory_and_a_processor_get_an_arena() {
    same "$(cd /sys/devices/system/node && cat online has_memory has_cpu | xargs)" "0-1,3 0,3 0-1"
    same "$(status '[.arenas[].node]')" "[0]"
    same "$(./pages /dev/shm/gme.system | tail -n 1 | cut -d' ' -f1)" 0
}

a_client_on_a_node_without_memory_gets_a_seat() {
    same "$(seat_node 0)" 0
    same "$(seat_node 1)" 0
}

check the_package_installs_and_starts_the_service
check only_nodes_with_memory_and_a_processor_get_an_arena
check a_client_on_a_node_without_memory_gets_a_seat
check doctor_finds_nothing_wrong
