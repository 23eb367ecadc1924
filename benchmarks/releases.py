"""Run a benchmark's module under another release of the package, which is taken from the git history."""

import os
import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path

ROOT = Path(__file__).parents[1]


def unpack(commit: str, folder: Path) -> bool:
    """Unpack a release's package into a folder, if the history has it."""
    command = ["git", "-C", str(ROOT), "archive", commit, "xvariography"]
    try:
        archive = subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return True


def output(package: Path, module: str, *arguments: str) -> str:
    """What a module prints when the package in that folder is first on the path."""
    paths = {"PYTHONPATH": os.pathsep.join([str(package), str(ROOT)]), "XVARIOGRAPHY_QUIET": "1"}
    return subprocess.check_output(
        [sys.executable, "-P", "-m", module, *arguments], env=os.environ | paths, text=True
    )
