"""The one way in which this package replaces a callable of Firedrake.

Each is wrapped once. A wrapper passes a call that has none of our elements and none of our meshes on as it is.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any


def wrap(owner: Any, name: str) -> Callable[[Callable], Callable]:
    """A decorator that replaces ``owner.name`` by a function, which gets the original as its first argument.

    The function must name its other arguments as the original does, or calls with keywords would fail.
    """

    def replace(wrapper: Callable) -> Callable:
        original = getattr(owner, name)

        @wraps(original)
        def wrapped(*arguments: Any, **options: Any) -> Any:
            return wrapper(original, *arguments, **options)

        setattr(owner, name, wrapped)
        return wrapper

    return replace
