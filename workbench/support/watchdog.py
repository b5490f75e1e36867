"""A small process that kills another one as soon as its owner has gone.

A killed owner cannot clean up, and a thread in the other process would not run while IPOPT holds the GIL. Linux's
parent-death signal will not do either: it also fires when the thread that started the process ends.
"""

import subprocess
import sys
import time
from contextlib import suppress

import psutil

_POLL_SECONDS = 0.1  # prompt to a person, and no load on the machine


def start_watchdog(owner: int, owned: int) -> subprocess.Popen[bytes]:
    """Takes two process ids. The watchdog ends with either process, and the terminal's signals do not reach it."""
    command = [sys.executable, "-P", __file__, str(owner), str(owned)]
    nothing = subprocess.DEVNULL
    return subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing, start_new_session=True)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _watch(owner_id: int, owned_id: int) -> None:
    owned = psutil.Process(owned_id)
    with suppress(psutil.NoSuchProcess):
        owner = psutil.Process(owner_id)
        while _is_alive(owner):
            if not _is_alive(owned):
                return
            time.sleep(_POLL_SECONDS)
    owned.kill()


if __name__ == "__main__":
    _watch(*map(int, sys.argv[1:]))
