"""Progress bars."""

import sys
from typing import Any

_QUIET_SECONDS = 2.0


def progress_bar(progress: bool | None, description: str, total: int | None = None) -> Any:
    """A tqdm bar. With `progress=None` it appears in terminals and notebooks, once the job has run for a while."""
    from tqdm import tqdm

    in_notebook = "ipykernel" in sys.modules
    shown = progress if progress is not None else in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=description, total=total, disable=not shown, delay=0 if progress else _QUIET_SECONDS, leave=bool(progress)
    )
