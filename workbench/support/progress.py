"""Progress bars."""

import sys
from typing import Any

_QUIET_SECONDS = 2.0


class _CellOutput:
    """A file for tqdm that shows its last line in a notebook. Standard error would leave a red stripe behind."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self._handle: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        if "\r" not in text:
            return
        line = text.rpartition("\r")[2].rstrip()
        shown = {"text/plain": line} if line else {"text/plain": "", "text/html": ""}
        if self._handle:
            self._handle.update(shown, raw=True)
        else:
            self._handle = display(shown, raw=True, display_id=True)

    def flush(self) -> None:
        pass


def _is_in_notebook() -> bool:
    return "ipykernel" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def progress_bar(progress: bool | None, description: str, total: int | None = None) -> Any:
    """A tqdm bar. With `progress=None` it appears in terminals and notebooks, once the job has run for a while."""
    from tqdm import tqdm

    in_notebook = _is_in_notebook()
    shown = progress if progress is not None else in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=description,
        total=total,
        file=_CellOutput() if in_notebook else None,
        disable=not shown,
        delay=0 if progress else _QUIET_SECONDS,
        leave=bool(progress),
    )
