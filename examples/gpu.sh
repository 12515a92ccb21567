#!/usr/bin/env bash
# Three models share one GPU. Loading a model is slow, and jobs for the loaded model can run side by side.
# The same jobs, arriving in turn for each model, are timed under three policies. Loads and jobs only sleep.
#
# Usage: [GMECTL=path] [LOAD=seconds] [JOB=seconds] [ROUNDS=n] examples/gpu.sh
set -euo pipefail

gmectl=${GMECTL:-gmectl}
export LOAD=${LOAD:-1} JOB=${JOB:-0.25}
rounds=${ROUNDS:-4}
models=(llama whisper flux)
lock=example/gpu-$$

if ! command -v "$gmectl" > /dev/null; then
    echo "$0: cannot find $gmectl; put it in PATH, or set GMECTL=target/release/gmectl" >&2
    exit 69
fi

# The "GPU" is a file that lists the models loaded so far.
GPU=$(mktemp)
export GPU
trap 'jobs -p | xargs -r kill 2> /dev/null || :; rm -f "$GPU"; "$gmectl" set "$lock" --batch off' EXIT

load='sleep "$LOAD"; echo "$MODEL" >> "$GPU"'
job='sleep "$JOB"; test "$(tail -n 1 "$GPU")" = "$MODEL"'

# An exclusive lock knows nothing of models, so each job checks for itself which is loaded.
alone() {
    exec "$gmectl" run "$lock" -c "test \"\$(tail -n 1 \"\$GPU\")\" = \"\$MODEL\" || { $load; }; $job"
}

by_model() {
    exec "$gmectl" run --session "$MODEL" --limit 4 --setup "$load" "$lock" -c "$job"
}

# Waits until the lock has so many holders and waiters.
await_requests() {
    until (($("$gmectl" status "$lock" --json | grep -o '"session"' | wc -l) >= $1)); do sleep 0.01; done
}

# Queues every job behind a gate, so that each policy gets the same order of arrival, then opens the gate.
measure() {
    local title=$1 submit=$2 gate pids=() start took
    : > "$GPU"
    exec {gate}> >(exec "$gmectl" run "$lock" -c 'read -r _; exit 0')
    await_requests 1
    for ((round = 0; round < rounds; round++)); do
        for model in "${models[@]}"; do
            MODEL=$model "$submit" {gate}>&- &
            pids+=($!)
            await_requests $((${#pids[@]} + 1))
        done
    done
    start=$(date +%s%N)
    exec {gate}>&-
    for pid in "${pids[@]}"; do wait "$pid"; done
    took=$((($(date +%s%N) - start) / 10000000))
    printf '%-16s %5d %5d.%02d s\n' "$title" "$(wc -l < "$GPU")" $((took / 100)) $((took % 100))
}

export SHELL=/bin/sh
"$gmectl" set "$lock" --batch off
echo "$((rounds * ${#models[@]})) jobs of $JOB s for ${#models[@]} models; a load takes $LOAD s."
printf '%-16s %5s %10s\n' policy loads total
measure "exclusive lock" alone
measure "strict order" by_model
"$gmectl" set "$lock" --batch 30s
measure "batching, 30 s" by_model
