"""See contend.rs."""

import os
import time

import gme

lock = gme.Lock("turns")
with open("log", "a", buffering=1) as log:
    while not os.path.exists("stop"):
        with lock.session("python") as held:
            log.write(f"in python {held.holder_died:d}\n")
            held.mark_consistent()
            time.sleep(0.001)
            if os.path.exists("stall-python"):
                log.write(f"stalled python {os.getpid()}\n")
                input()
            log.write("out python\n")
