"""Each of two workers listens on its port until the other does too."""

import os
import socket
import time
from pathlib import Path


def test_the_port_is_free(port):
    log = Path(os.environ["LOG"])
    with socket.create_server(("127.0.0.1", port)):
        with log.open("a") as out:
            print("worker", port, file=out)
        while log.read_text().count("worker") < 2:
            time.sleep(0.02)
