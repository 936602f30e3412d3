"""Telling repeated column names apart by the sexes above them, such as Males and Females."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from bayescure.files.sex_words import sex_of, sex_word_in


def headed_names(names: Sequence[str], above: Sequence[str]) -> dict[int, str]:
    """New names, by position, for blocks of columns that repeat the same names.

    ``above`` is the row over the names. Unless each block has a sex of its own there, over it or
    just before it, no column is renamed.
    """
    renamed: dict[int, str] = {}
    sexes, previous_end = set(), 0
    for block in _blocks(names):
        start, end = block[0], block[-1] + 1
        over = [cell for cell in above[start:end] if cell]
        before = [cell for cell in above[previous_end:start] if cell]
        candidates = over or before
        word = sex_word_in(candidates[0]) if len(candidates) == 1 else None
        if word is None or sex_of(word) in sexes:
            return {}
        sexes.add(sex_of(word))
        renamed |= {at: f"{word} {names[at]}" for at in block}
        previous_end = end
    return renamed


def _blocks(names: Sequence[str]) -> list[list[int]]:
    """The positions of the repeated names, if they form runs that are all alike."""
    counts = Counter(name for name in names if name)
    repeated = [at for at, name in enumerate(names) if counts[name] > 1]
    width = len({names[at] for at in repeated})
    if not width:
        return []
    blocks = [repeated[start : start + width] for start in range(0, len(repeated), width)]
    alike = len({tuple(names[at] for at in block) for block in blocks}) == 1
    return blocks if alike else []
