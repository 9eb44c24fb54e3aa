"""A second process for Great Expectations, so that the seconds it takes to load pass while the stages run.

There is one for each of our processes, and it ends when that does. If it is not there, the work is done here.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import IO, Any, TypeVar, TypeVarTuple

from crossfoot import machine
from crossfoot.deferring import defer

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")
_AHEAD = 10  # calls that may wait their turn
_PIPE = 2**20  # bytes
_BROKEN = (EOFError, OSError, pickle.PickleError)


class _Sidecar:
    def __init__(self) -> None:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen([sys.executable, "-P", "-m", __name__], **pipes)
        with suppress(ImportError, AttributeError, OSError):  # large frames pass more quickly through a wide pipe
            import fcntl

            fcntl.fcntl(self.process.stdin or -1, fcntl.F_SETPIPE_SZ, _PIPE)
        self.prepared: set[Callable[[], object]] = set()

    def send(self, function: Callable[..., object], arguments: tuple[object, ...] | None) -> None:
        """Without `arguments`, it is not answered."""
        if self.process.stdin:
            pickle.dump((function, arguments), self.process.stdin, pickle.HIGHEST_PROTOCOL)
            self.process.stdin.flush()

    def receive(self) -> list[Any]:
        return list(pickle.load(self.process.stdout)) if self.process.stdout else []


_sidecars: dict[int, _Sidecar] = {}  # by owner, since a forked process must not use its parent's
_turn = threading.RLock()


def prepare(load: Callable[[], object]) -> None:
    """Have the sidecar call a function that loads a library, without waiting for it."""
    with _turn, suppress(*_BROKEN):
        if os.getpid() not in _sidecars:
            _sidecars[os.getpid()] = _Sidecar()
        if load not in (sidecar := _sidecars[os.getpid()]).prepared:
            sidecar.prepared.add(load)
            sidecar.send(load, None)


def call(function: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
    """A function without side effects. If it fails over there it is tried here, so that it raises its own error."""
    answer: list[Result] = []
    with _turn:
        if sidecar := _sidecars.get(os.getpid()):
            try:
                sidecar.send(function, arguments)
                answer = sidecar.receive()
            except BaseException as error:
                stop()  # or the answer to an interrupted call would be taken for the next one's
                if not isinstance(error, _BROKEN):
                    raise
    return answer[0] if answer else function(*arguments)


def calls(function: Callable[[*Arguments], Result], each: Iterable[tuple[*Arguments]]) -> Iterator[Result]:
    """Several calls, where the next ones' arguments are made while the sidecar works."""
    if os.getpid() not in _sidecars:
        yield from (function(*arguments) for arguments in each)
        return
    with ThreadPoolExecutor(1) as pool:
        waiting: deque[Future[Result]] = deque()
        try:
            for arguments in each:
                waiting.append(pool.submit(partial(call, function, *arguments)))
                while waiting and (waiting[0].done() or len(waiting) > _AHEAD):
                    yield waiting.popleft().result()
            yield from (future.result() for future in waiting)
        finally:
            pool.shutdown(cancel_futures=True)


@atexit.register
def stop() -> None:
    if sidecar := _sidecars.pop(os.getpid(), None):
        with suppress(BrokenPipeError), sidecar.process:
            sidecar.process.kill()


def _serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    import gc

    # Great Expectations spends half of its import on these. It has no use for SQLAlchemy on a frame.
    defer("scipy.stats", "altair", "jsonschema", "mistune", "requests")
    modules: dict[str, Any] = sys.modules
    modules["sqlalchemy"] = None
    machine.keep_freed_memory()
    while True:  # until the pipe is closed
        function, arguments = pickle.load(requests)
        answer = []
        with suppress(Exception):
            if arguments is None:
                gc.disable()
                function()
                gc.freeze()
            else:
                answer.append(function(*arguments))
        gc.enable()
        if arguments is not None:
            answers.write(pickle.dumps(answer))
            answers.flush()
        del arguments


if __name__ == "__main__":
    _answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that nothing a library prints is taken for an answer
    _serve(sys.stdin.buffer, _answers)
