"""Shares gpu0 with every process that runs the same model."""

import gme


def clean_up() -> None:
    """Runs only after a holder has died, in one process, with nobody else inside."""
    print("cleaning up after a holder that died")


with gme.Lock("gpu0").session("llama", timeout=5, recover=clean_up):
    print("holding gpu0 for llama")
