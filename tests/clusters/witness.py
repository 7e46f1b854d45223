"""A callback for jobs on a cluster. The tests copy this file to where they type the command."""

import os
import socket
import time
from pathlib import Path

HERE = Path(__file__).parent


def report(run):
    """Note on which host the run has passed t = 4, and go slowly while the file `slow` exists."""
    if run.t >= 4:
        (HERE / f"ran_on_{socket.gethostname()}").touch()
        if (HERE / "slow").exists() and not int(os.environ.get("SLURM_RESTART_COUNT", 0)):
            time.sleep(0.5)
