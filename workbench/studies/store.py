"""The folder in which a sweep keeps its finished runs. A fault in it never costs more than solving a run again."""

from os import PathLike

from workbench.engines.solution import Status
from workbench.results.result import Result, load_result
from workbench.studies.runs import Run
from workbench.support.errors import CaseWarning, OptionError
from workbench.support.files import user_path
from workbench.support.relay import Note


class Store:
    """With `folder=None` it keeps nothing."""

    def __init__(self, folder: str | PathLike[str] | None) -> None:
        if not isinstance(folder, str | PathLike | None):
            raise OptionError(f"store must be a folder or None, not {folder!r}.")
        self._folder = None if folder is None else user_path(folder)

    def load(self, run: Run) -> Result | None:
        if self._folder is None or not run.can_be_kept:
            return None
        try:
            return load_result(self._folder / f"{run.key()}.npz")
        except Exception:  # missing or damaged
            return None

    def save(self, run: Run, result: Result) -> list[Note]:
        """Returns a warning if it could not. An interrupted run is never kept."""
        if self._folder is None or not run.can_be_kept or result.status == Status.INTERRUPTED:
            return []
        try:
            result.save(self._folder / f"{run.key()}.npz")
        except Exception as error:
            cause = getattr(error, "strerror", None) or getattr(error.__cause__, "strerror", None) or error
            text = f"Runs could not be saved in {self._folder}: {cause}. They are returned, but will not be reused."
            return [(text, CaseWarning)]
        return []
