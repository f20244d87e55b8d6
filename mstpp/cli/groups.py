"""The part of mstpp fit that --by adds: a results folder for each group, and a table that compares them."""

import re
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mstpp.cli.terminal import say

if TYPE_CHECKING:
    from mstpp.analysis import GroupFits

GROUP_FILES = ("groups.csv", "group_edges.csv")
_LONGEST_NAME = 40
_SHOWN = 30


def write_groups(
    groups: "GroupFits", staging: Path, command: str, seed: int, progress: Callable[[str, int, int | None], None]
) -> dict[str, Any]:
    """Write `GROUP_FILES` and each group's results, and return what the summary says of them."""
    from mstpp.output import write_csv, write_results

    folders = _folders(list(groups.fits))
    for done, (fit, folder) in enumerate(zip(groups.fits.values(), folders, strict=True)):
        progress("writing groups", done, len(folders))
        (staging / folder).mkdir(parents=True)
        write_results(fit, staging / folder, command=command, seed=seed)
    write_csv(groups.table.assign(folder=folders), staging / GROUP_FILES[0])
    write_csv(groups.edges, staging / GROUP_FILES[1])
    skipped = {"" if name is None else name: reason for name, reason in groups.skipped.items()}
    return {"groups": len(folders), "groups_skipped": skipped}


def show_groups(groups: "GroupFits") -> None:
    """Print the first rows of the comparison, and the groups that were skipped."""
    say(f"\n{'Group':<26}{'Events':>9}{'Triggered':>11}{'Edges':>7}")
    for row in groups.table.head(_SHOWN).to_dict("records"):
        say(f"{row['group']!s:<26.25}{row['events']:>9,}{row['branching_ratio']:>11.1%}{row['edges']:>7,}")
    for name, reason in list(groups.skipped.items())[:_SHOWN]:
        say(f"Skipped {'(blank)' if name is None else name}: {reason}")
    if max(len(groups.table), len(groups.skipped)) > _SHOWN:
        say("groups.csv has every fitted group, and summary.json every skipped one.")


def _folders(names: list[Hashable]) -> list[str]:
    """Return a folder for each label. Labels may hold anything, and a file system may ignore case."""
    taken: dict[str, None] = {}
    for name in names:
        stem = re.sub(r"[^a-z0-9]+", "-", str(name).lower())[:_LONGEST_NAME].strip("-") or "group"
        folder, copy = f"groups/{stem}", 1
        while folder in taken:
            copy += 1
            folder = f"groups/{stem}_{copy}"
        taken[folder] = None
    return list(taken)
