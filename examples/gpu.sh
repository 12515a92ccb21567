#!/usr/bin/env bash
# Three models share one GPU, or four. Loading a model is slow, and jobs for the loaded model can run side by side.
# The same jobs, arriving in turn for each model, are timed under each policy. Loads and jobs only sleep.
#
# Usage: [GMECTL=path] [LOAD=seconds] [JOB=seconds] [ROUNDS=n] examples/gpu.sh [one-card | four-cards]
# shellcheck disable=SC2016,SC2153 # The jobs' own shells expand their commands.
set -euo pipefail

gmectl=${GMECTL:-gmectl}
export LOAD=${LOAD:-1} JOB=${JOB:-0.25}
rounds=${ROUNDS:-4}
models=(llama whisper flux)
prefix=example/$$/gpu
lock=${prefix}0

if ! command -v "$gmectl" > /dev/null; then
    echo "$0: cannot find $gmectl; put it in PATH, or set GMECTL=target/release/gmectl" >&2
    exit 69
fi

# Each "card" is a file that lists the models loaded on it so far.
CARDS=$(mktemp -d)
export CARDS CARD=0
trap 'jobs -p | xargs -r kill 2> /dev/null || :; rm -rf "$CARDS"; "$gmectl" set "$lock" --batch off' EXIT

load='sleep "$LOAD"; echo "$MODEL" >> "$CARDS/$CARD"'
is_loaded='test "$(tail -n 1 "$CARDS/$CARD")" = "$MODEL"'
job="sleep \"\$JOB\"; $is_loaded"
# An exclusive lock knows nothing of models, so each job checks for itself which is loaded.
load_and_job="$is_loaded || { $load; }; $job"

alone() {
    exec "$gmectl" run "$lock" -c "$load_and_job"
}

by_model() {
    exec "$gmectl" run --session "$MODEL" --limit 4 --setup "$load" "$lock" -c "$job"
}

# What scripts do without a pool: try each card's lock file, sleep, and go round again.
flock_loop() {
    local status
    while :; do
        for CARD in 0 1 2 3; do
            status=0
            flock --nonblock --conflict-exit-code 75 "$CARDS/$CARD" -c "$load_and_job" || status=$?
            ((status == 75)) || return "$status"
        done
        sleep 0.1
    done
}

any_card() {
    exec "$gmectl" run --any 0-3 --export CARD "$prefix" -c "$load_and_job"
}

any_card_by_model() {
    exec "$gmectl" run --any 0-3 --export CARD --session "$MODEL" --limit 4 --setup "$load" "$prefix" -c "$job"
}

# Starts every job with the first command, and calls the second after each.
submit() {
    local round model card
    pids=()
    for card in 0 1 2 3; do : > "$CARDS/$card"; done
    for ((round = 0; round < rounds; round++)); do
        for model in "${models[@]}"; do
            MODEL=$model "$1" 9>&- &
            pids+=($!)
            "${@:2}"
        done
    done
}

# Waits for the jobs, and prints a row with this title, timed from this moment.
report() {
    local pid took
    for pid in "${pids[@]}"; do wait "$pid"; done
    took=$((($(date +%s%N) - $2) / 10000000))
    printf '%-16s %5d %5d.%02d s\n' "$1" "$(cat "$CARDS"/* | wc -l)" $((took / 100)) $((took % 100))
}

# Waits until the gate holds the lock, and every job so far waits for it.
await_requests() {
    local status
    while :; do
        status=$("$gmectl" status "$lock" --json)
        # Each holder and each waiter has an age, and nothing else does.
        (($(grep -c '"age_seconds"' <<< "$status") > ${#pids[@]})) && return
        sleep 0.01
    done
}

# Queues every job behind a gate, so that each policy gets the same order of arrival, then opens the gate.
on_one_card() {
    local start
    pids=()
    exec 9> >(exec "$gmectl" run "$lock" -c 'read -r _; exit 0')
    await_requests
    submit "$2" await_requests
    start=$(date +%s%N)
    exec 9>&-
    report "$1" "$start"
}

# A polling loop has no queue to fill, so here the jobs arrive 20 ms apart.
on_four_cards() {
    local start
    start=$(date +%s%N)
    submit "$2" sleep 0.02
    report "$1" "$start"
}

heading() {
    echo "$((rounds * ${#models[@]})) jobs of $JOB s for ${#models[@]} models on $1; a load takes $LOAD s."
    printf '%-16s %5s %10s\n' policy loads total
}

export SHELL=/bin/sh
case ${1:-one-card} in
    one-card)
        heading "one card"
        on_one_card "exclusive lock" alone
        on_one_card "strict order" by_model
        "$gmectl" set "$lock" --batch 30s
        on_one_card "batching, 30 s" by_model
        ;;
    four-cards)
        heading "four cards"
        on_four_cards "flock, polling" flock_loop
        on_four_cards "pool, exclusive" any_card
        on_four_cards "pool, by model" any_card_by_model
        ;;
    *)
        echo "usage: $0 [one-card | four-cards]" >&2
        exit 64
        ;;
esac
