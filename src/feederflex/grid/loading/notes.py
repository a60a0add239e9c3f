"""What was assumed or repaired: one sentence for each kind, however often it happened."""

from collections.abc import Iterable

_MOST_NAMES = 4


class Notes:
    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = {}

    def add(self, sentence: str, *names: str) -> None:
        """`{}` in the sentence stands for all the names that it was given."""
        self._names.setdefault(sentence, {}).update(dict.fromkeys(names))

    def add_for(self, sentence: str, names: Iterable[str]) -> None:
        """The same, if there are any names."""
        if found := list(names):
            self.add(sentence, *found)

    def sentences(self) -> tuple[str, ...]:
        return tuple(text.replace("{}", _some(list(names))) for text, names in self._names.items())


def _some(names: list[str]) -> str:
    if len(names) > _MOST_NAMES:
        return f"{', '.join(names[: _MOST_NAMES - 1])} and {len(names) - _MOST_NAMES + 1:,} more"
    return ", ".join(names)
