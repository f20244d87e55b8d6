"""How long work reports on itself."""

from collections.abc import Callable

# Called with the stage's name, the steps done, and their total if it is known.
Progress = Callable[[str, int, int | None], None]


def silent(stage: str, done: int, total: int | None) -> None:
    """Report nothing."""
