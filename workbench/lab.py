"""JupyterLab on the user's own copies of the notebooks."""

import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from workbench.casefiles import shipped_folder
from workbench.support.files import replaced_atomically

# Defaults for JupyterLab: a notebook saves the state of its widgets, and so opens again without a kernel.
_SETTINGS = Path(__file__).parent / "jupyter"
_TOUR = "--LabApp.default_url=/lab/tree/notebooks/tour.ipynb"


def copy_examples(folder: Path) -> list[Path]:
    """Copy the shipped notebooks and cases that `folder` lacks. A file that exists is never touched."""
    copied = []
    for name, pattern in (("notebooks", "[!.]*.*"), ("cases", "[!.]*.*"), ("cases", "[!.]*/[!.]*.*")):
        for source in sorted(shipped_folder(name).glob(pattern)):
            target = folder / name / source.relative_to(shipped_folder(name))
            if not (target.exists() or target.is_symlink()):
                with replaced_atomically(target) as scratch:
                    shutil.copyfile(source, scratch)
                copied.append(target)
    return copied


def _says_what_to_open(argument: str) -> bool:
    return any(word in argument for word in ("default_url", "root_dir", "notebook-dir")) or os.path.lexists(argument)


def open_lab(arguments: Sequence[str]) -> None:
    """Serve the working directory, with the tour open, until JupyterLab is shut down."""
    from jupyterlab.labapp import LabApp

    if copied := copy_examples(Path()):
        print(f"Copied {len(copied)} files into notebooks/ and cases/.", file=sys.stderr)
    folders = os.environ.get("JUPYTER_CONFIG_PATH"), str(_SETTINGS)
    os.environ["JUPYTER_CONFIG_PATH"] = os.pathsep.join(filter(None, folders))
    LabApp.launch_instance(argv=[*arguments] if any(map(_says_what_to_open, arguments)) else [*arguments, _TOUR])
