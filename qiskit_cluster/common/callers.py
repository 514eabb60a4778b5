"""Give a warning the line of the user's code that made a call, from any thread."""

from __future__ import annotations

import inspect
import warnings

_PACKAGE = __name__.partition(".")[0]


class Caller:
    """The innermost line outside this package that is running when this is made."""

    def __init__(self) -> None:
        frame = inspect.currentframe()
        assert frame is not None
        while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == _PACKAGE:
            frame = frame.f_back
        self._file, self._line = frame.f_code.co_filename, frame.f_lineno
        self._module = frame.f_globals.get("__name__", "<string>")
        self._registry = frame.f_globals.setdefault("__warningregistry__", {})

    def warn(self, text: str) -> None:
        """Warn as if from that line."""
        where = self._file, self._line, self._module, self._registry
        warnings.warn_explicit(text, UserWarning, *where)
