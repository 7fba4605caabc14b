"""pyarrow, which is slow to import, and so is imported when it is first used."""

import importlib
from typing import TYPE_CHECKING


class _OnFirstUse:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> object:
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq
else:
    pa = _OnFirstUse("pyarrow")
    pq = _OnFirstUse("pyarrow.parquet")

__all__ = ["pa", "pq"]
