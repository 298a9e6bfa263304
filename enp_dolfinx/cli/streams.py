"""Lets a run outlive its log: a closed stream, a reader such as `head` that left, a full disk."""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO, cast

_READER_HAS_LEFT = (errno.EPIPE, errno.EIO, errno.EBADF)  # EIO is from a closed terminal
_LAST_STANDARD_DESCRIPTOR = 2  # standard input, output and error are 0, 1 and 2


@contextlib.contextmanager
def lasting_streams() -> Iterator[None]:
    """Replace sys.stdout and sys.stderr during the block by streams whose writes never fail."""
    _fill_closed_descriptors()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a letter of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    # Python has None in place of a stream that was closed when it started.
    output = cast(TextIO, _LastingStream(sys.stdout or _null_stream()))
    errors = cast(TextIO, _LastingStream(sys.stderr or _null_stream()))
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        try:
            yield
        finally:  # a failure of Python's own last flush would change the exit status
            output.flush()
            errors.flush()


def _fill_closed_descriptors() -> None:
    """Open the null device on each standard file descriptor that is closed.

    Otherwise a file of results could get the number 1, and with it all that PETSc prints.
    """
    while True:
        descriptor = os.open(os.devnull, os.O_RDWR)  # it gets the lowest free number
        if descriptor > _LAST_STANDARD_DESCRIPTOR:
            os.close(descriptor)
            return
        os.set_inheritable(descriptor, True)


def _null_stream() -> TextIO:
    return os.fdopen(os.open(os.devnull, os.O_WRONLY), "w", errors="ignore")


class _LastingStream:
    """A stream of text that discards all that follows a failure."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._discarding_on_failure():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._discarding_on_failure():
            self._stream.flush()

    @contextlib.contextmanager
    def _discarding_on_failure(self) -> Iterator[None]:
        """Point the stream at the null device if the block fails to write to it."""
        try:
            yield
        except OSError as error:
            with _null_stream() as null:
                os.dup2(null.fileno(), self._stream.fileno())
            if error.errno not in _READER_HAS_LEFT:
                print(f"warning: The printout is cut short: {error.strerror}.", file=sys.stderr)
