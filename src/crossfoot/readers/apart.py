"""Reading a binary file in a process of its own.

The libraries that parse these formats are compiled code, which a damaged file can crash or send after
all the memory there is. In another process, either is just a refusal.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from crossfoot import machine
from crossfoot.errors import CrossfootError, DataError
from crossfoot.readers.opened import Request

Result = TypeVar("Result")


def apart(function: Callable[..., Result], request: Request, *arguments: Any, kind: str, advice: str = "") -> Result:
    """function(request, *arguments). `kind` names the format in the refusal, and `advice` adds to its remedy."""
    answer = request.scratch / "answer.pickle"
    answer.unlink(missing_ok=True)
    call = pickle.dumps((function, (request, *arguments)))
    done = subprocess.run([sys.executable, "-P", "-m", __name__, answer], input=call, capture_output=True, check=False)
    if done.returncode:
        raise DataError(
            f"{request.name} cannot be read as {kind}: it is cut short, damaged, under a password, or too large",
            remedy=f"Copy or export it again. {advice}".strip(),
        )
    result: Result = pickle.loads(answer.read_bytes())
    answer.unlink()
    if isinstance(result, CrossfootError):
        raise result
    return result


def _answer(path: Path) -> None:
    if memory := machine.memory():
        with suppress(ImportError, ValueError, OSError):
            import resource

            resource.setrlimit(resource.RLIMIT_DATA, (memory // 2, memory // 2))
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        result = function(*arguments)
    except CrossfootError as error:
        result = error
    path.write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))
