"""What every public function and class gets. A test fails if one is without it."""

from __future__ import annotations

import inspect
from typing import Any, TypeVar

from bayescure._help import SHARED, complete
from bayescure._process import keeps_warning_filters

_Public = TypeVar("_Public")


def public(item: _Public) -> _Public:
    """Complete its help, and leave the warning filters as they were after calls in threads.

    For a class, that is done to its constructor and to each public method that it defines.
    """
    marked: Any = item
    if not inspect.isclass(item):
        marked = keeps_warning_filters(marked)
        complete(marked, SHARED)
        marked.is_public = True
        return marked
    for name, member in list(vars(item).items()):
        if inspect.isfunction(member) and (name == "__init__" or not name.startswith("_")):
            setattr(item, name, public(member))
    complete(item, SHARED)
    return item
