"""Finding Stata, and running a do-file without its windows or a shell."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from skassess._errors import InputError

VARIABLE = "SKASSESS_STATA"
_NAMES = ("stata-mp", "stata-se", "stata", "StataMP-64", "StataSE-64", "StataBE-64", "Stata-64")
_FOLDERS = (
    ("/usr/local", "stata*"),
    ("/Applications", "Stata*/Stata*.app/Contents/MacOS"),
    (os.environ.get("PROGRAMFILES", "C:/Program Files"), "Stata*"),
)


def find_stata() -> str | None:
    """The executable that the variable names, or else one on the PATH or in a usual folder."""
    if named := os.environ.get(VARIABLE):
        if found := shutil.which(os.path.expanduser(named)):
            return os.path.abspath(found)
        raise InputError(
            f'{VARIABLE} is "{named}", which is not an executable. Correct or unset it.'
        )
    usual = [one for root, pattern in _FOLDERS for one in sorted(Path(root).glob(pattern))[::-1]]
    paths = [None, *map(str, usual)]
    found = next(filter(None, (shutil.which(name, path=p) for p in paths for name in _NAMES)), None)
    return found and os.path.abspath(found)


def run_batch(stata: str, do_file: Path) -> tuple[Path | None, str | None]:
    """The log, and what went wrong. Stata's exit status does not tell."""
    log, flag = do_file.with_suffix(".log"), "/e" if sys.platform == "win32" else "-b"
    try:
        log.unlink(missing_ok=True)
        done = subprocess.run(
            [stata, flag, "do", do_file.name],
            cwd=do_file.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
    except OSError as error:
        return None, f"{stata} could not be started: {error.strerror}"
    if not log.is_file():
        said = (done.stderr or done.stdout).decode(errors="replace").strip()[-200:]
        return None, f"{stata} wrote no log (status {done.returncode}). {said}".rstrip(". ")
    text = log.read_text(encoding="utf-8", errors="replace")
    if stop := re.search(r"(?m)^(.*)\n(r\(\d+\));", text):
        return log, f'Stata stopped with {stop[2]}, "{stop[1].strip()}". See {log}'
    if done.returncode:
        return log, f"{stata} ended with status {done.returncode}. See {log}"
    return log, None
