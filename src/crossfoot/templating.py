"""Keeping compiled templates between runs, as Python keeps its own bytecode."""

from contextlib import suppress
from pathlib import Path

from jinja2 import FileSystemBytecodeCache
from jinja2.bccache import Bucket


class CompiledTemplates(FileSystemBytecodeCache):
    """For the templates that a module loads. If its folder cannot be written to, each run compiles them."""

    def __init__(self, module: str) -> None:
        # The module's time is in the name, since its settings go into the compiled code.
        super().__init__(str(Path(module).parent / "__pycache__"), f"%s.{Path(module).stat().st_mtime_ns}.jinja")

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)
