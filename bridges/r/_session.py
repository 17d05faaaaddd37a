"""One embedded R, which holds our scripts in an environment of their own.

R parses those scripts and nothing else. Arguments arrive as numbers under fixed names.
"""

import functools
import importlib
import threading
from collections.abc import Iterator, Mapping
from importlib import resources
from typing import Any

import numpy as np

PACKAGES = ("sandwich", "AER", "clubSandwich", "Matching", "ShiftShareSE")

_INSTALL = (
    "Install R (on Debian or Ubuntu: apt install r-base-dev libtirpc-dev), then run "
    'pip install "skassess[r]", and in R '
    'install.packages(c("sandwich", "AER", "clubSandwich", "Matching")).'
)
_LOCK = threading.RLock()  # R has one thread


class RError(RuntimeError):
    """R cannot be started, or stopped with an error. The message names the cause."""


def is_available() -> bool:
    """Whether R and rpy2 are installed and start.

    Examples
    --------
    >>> is_available() in (True, False)
    True
    """
    try:
        with _LOCK:
            _scripts(_start())
    except RError:
        return False
    return True


def versions() -> dict[str, str]:
    """The version of R, and of each package that a cross-check can use and that is installed.

    Examples
    --------
    >>> not is_available() or "R" in versions()
    True
    """
    return call("installed_versions", {})["versions"]


def call(function: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Call a function of the scripts on a list.

    Numbers and arrays become doubles, mappings and lists become lists, and an iterator becomes a
    function that gives its next item, or an empty list.
    Vectors come back as arrays or lists of text.
    """
    with _LOCK:
        r = _start()
        send = _Sender(r)
        given = send(function), send(arguments), r.StrSexpVector(PACKAGES)
        reply = _from_r(r, _scripts(r)["guarded"](*given))
    if send.raised:
        raise send.raised
    if "interrupted" in reply:
        raise KeyboardInterrupt
    if "error" in reply:
        raise RError(f"R stopped: {reply['error'][0]}")
    return reply | {"versions": {name: text[0] for name, text in reply["versions"].items()}}


def _start() -> Any:
    try:
        importlib.import_module("rpy2")
        r = importlib.import_module("rpy2.rinterface")
        r.initr()
    except Exception as error:  # a missing or mismatched R fails in many ways
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        raise RError(f"R cannot be started through rpy2 ({cause}). {_INSTALL}") from error
    return r


@functools.cache
def _scripts(r: Any) -> Any:
    # Below the namespace of stats, nothing in the user's workspace can mask what they call.
    scripts = r.baseenv["new.env"](parent=r.baseenv["asNamespace"]("stats"))
    for file in (resources.files(__package__) / "scripts").iterdir():
        if file.name.endswith(".R"):
            r.baseenv["eval"](r.parse(file.read_text(encoding="utf-8")), envir=scripts)
    return scripts


class _Sender:
    """Turns values into R's. It must outlive the call, since R does not keep callbacks alive."""

    def __init__(self, r: Any) -> None:
        self._r = r
        self._callbacks: list[Any] = []
        self.raised: BaseException | None = None

    def __call__(self, value: Any) -> Any:
        r = self._r
        if value is None:
            return r.NULL
        if isinstance(value, str):
            return r.StrSexpVector([value])
        if isinstance(value, bool | np.bool_):
            return r.BoolSexpVector([bool(value)])
        if isinstance(value, Mapping):
            items = self(list(value.values()))
            if value:
                items.do_slot_assign("names", r.StrSexpVector(list(value)))
            return items
        if isinstance(value, list | tuple):
            return r.ListSexpVector([self(item) for item in value])
        if isinstance(value, Iterator):
            self._callbacks.append(r.rternalize(functools.partial(self._next, value)))
            return self._callbacks[-1]
        array = np.asarray(value, dtype=float)
        flat = np.ascontiguousarray(array.ravel(order="F"))
        vector = (
            r.FloatSexpVector.from_memoryview(flat.data) if flat.size else r.FloatSexpVector([])
        )
        if array.ndim > 1:
            vector.do_slot_assign("dim", r.IntSexpVector(array.shape))
        return vector

    def _next(self, items: Iterator[Any]) -> Any:
        try:
            return self(next(items, ()))
        except BaseException as error:  # it cannot pass through R, so it is raised afterwards
            self.raised = error
            return self(())


def _from_r(r: Any, value: Any) -> Any:
    if isinstance(value, r.ListSexpVector):
        names = value.do_slot("names") if len(value) else []
        pairs = zip(names, value, strict=True)
        return {name: _from_r(r, item) for name, item in pairs if item.typeof != r.RTYPES.NILSXP}
    if isinstance(value, r.StrSexpVector):
        return list(value)
    return np.array(r.baseenv["as.double"](value), dtype=float)
