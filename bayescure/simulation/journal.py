"""A study's checkpoint: a file of JSON lines that grows by one finished replicate at a time."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from bayescure._files import replacing
from bayescure.errors import DataError, ModelError


class Journal:
    """The first line says which study it is. With no path, the records are only kept in memory."""

    def __init__(self, path: str | os.PathLike[str] | None, identity: dict[str, Any]) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self.records: list[Any] = []
        if self.path is None:
            return
        header = json.dumps({"format": "bayescure study 1", **identity}).encode()
        lines = [header]
        if self.path.exists():
            # What follows the last newline is a line that an interruption cut short.
            lines = self.path.read_bytes().split(b"\n")[:-1]
            if lines[:1] != [header]:
                raise self.refusal("is not of this design, these estimators, seed and prob")
            try:
                self.records = [json.loads(line) for line in lines[1:]]
            except ValueError:
                raise DataError(f"The checkpoint {self.path} is damaged. Delete it.") from None
        with replacing(self.path) as temporary:
            temporary.write_bytes(b"".join(line + b"\n" for line in lines))

    def refusal(self, reason: str) -> ModelError:
        return ModelError(f"The checkpoint {self.path} {reason}. Name another file, or delete it.")

    def add(self, record: Any) -> None:
        self.records.append(record)
        if self.path is not None:
            with self.path.open("ab") as file:
                file.write(json.dumps(record).encode() + b"\n")
