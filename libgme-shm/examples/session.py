"""Shares gpu0 with every process that runs the same model."""

import gme

with gme.Lock("gpu0").session("llama", timeout=5) as held:
    if held.holder_died:
        print("cleaning up after a holder that died")
        held.mark_consistent()
    print("holding gpu0 for llama")
