"""Running a notebook in a Jupyter kernel that ends with this process, and on Ctrl-C."""

import logging
import os
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import papermill
from jupyter_client.manager import AsyncKernelManager
from traitlets.config import Config

from workbench.support.watchdog import start_watchdog


def execute(source: Path, target: Path, parameters: Mapping[str, Any]) -> None:
    kernel: Future[Any] = Future()

    class WatchedManager(AsyncKernelManager):
        async def start_kernel(self, **settings: Any) -> None:  # type: ignore[override]
            await super().start_kernel(**settings)
            provisioner: Any = self.provisioner
            kernel.set_result(provisioner.process)
            watchdog = cleanup.enter_context(start_watchdog(os.getpid(), provisioner.pid))
            cleanup.callback(watchdog.kill)

    # Ctrl-C inside papermill's event loop would leave half-finished tasks, each with its trace. So it gets a thread.
    with TemporaryDirectory() as private, ExitStack() as cleanup, ThreadPoolExecutor(1) as thread:
        # Where there are Unix sockets, the kernel need not open a port.
        sockets = {"transport": "ipc", "ip": str(Path(private) / "kernel")} if os.name == "posix" else {}
        try:
            thread.submit(
                papermill.execute_notebook,
                _without_templates(source),
                _without_templates(target),
                dict(parameters),
                kernel_name="python3",
                progress_bar=False,
                config=Config({"KernelManager": sockets}),
                kernel_manager_class=WatchedManager,
            ).result()
        except KeyboardInterrupt:
            log = logging.getLogger("papermill")
            cleanup.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)  # it would report the kernel's death
            kernel.add_done_callback(lambda started: started.result().kill())
            raise


def _without_templates(path: Path) -> str:
    """papermill reads braces in a path as a template."""
    return str(path).replace("{", "{{").replace("}", "}}")
