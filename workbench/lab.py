"""JupyterLab on the user's own copies of the notebooks."""

import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from workbench.casefiles import shipped_folder
from workbench.support.files import replaced_atomically


def copy_examples(folder: Path) -> list[Path]:
    """Copy the shipped notebooks and cases that `folder` lacks. A file that exists is never touched."""
    copied = []
    for name in ("notebooks", "cases"):
        for source in sorted(shipped_folder(name).glob("[!.]*.*")):
            target = folder / name / source.name
            if not (target.exists() or target.is_symlink()):
                with replaced_atomically(target) as scratch:
                    shutil.copyfile(source, scratch)
                copied.append(target)
    return copied


def open_lab(arguments: Sequence[str]) -> None:
    """Serve the working directory until JupyterLab is shut down."""
    from jupyterlab.labapp import LabApp

    if copied := copy_examples(Path()):
        print(f"Copied {len(copied)} files into notebooks/ and cases/.", file=sys.stderr)
    LabApp.launch_instance(argv=list(arguments))
