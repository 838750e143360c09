"""Which of a targeting's attributes and values the traffic has never shown."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches

from planner.book.targeting import Expression, OneOf, tests_in
from planner.book.words import listed

Vocabulary = Mapping[str, Collection[str] | None]
"""Each attribute seen, with its values; None where they are too many to list."""

_MOST_SENTENCES = 5


def never_seen(targeting: Expression, vocabulary: Vocabulary) -> list[str]:
    """One sentence for each attribute, or attribute's values, that the traffic lacks."""
    found = []
    for test in tests_in(targeting):
        name = test.attribute
        if name not in vocabulary:
            found.append(f'The attribute "{name}" was never seen.{_hint(name, vocabulary)}')
        elif isinstance(test, OneOf) and (seen := vocabulary[name]) is not None:
            missing = sorted(test.values.difference(seen))
            if missing:
                named = listed(missing)
                found.append(f'"{name}" was never seen with {named}.{_hint(missing[0], seen)}')
        if len(found) > _MOST_SENTENCES:
            break
    return list(dict.fromkeys(found))


def _hint(word: str, known: Collection[str]) -> str:
    close = get_close_matches(word, known, n=1, cutoff=0.75)
    return f' Did you mean "{close[0]}"?' if close else ""
