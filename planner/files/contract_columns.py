"""Finds each contract field among a file's headings."""

from collections.abc import Sequence

from planner.book.fields import COLUMNS
from planner.book.words import listed
from planner.errors import Fault
from planner.files.cells.numbers import Kind
from planner.files.exports import DELIVERED, SERVED, SUPPLY_IDS, Origin, headings_for
from planner.files.findings import Findings
from planner.files.headings import Vocabulary, key, misspelt, near_miss, repeated

NUMBERS = {
    "goal": Kind.COUNT,
    DELIVERED: Kind.COUNT,
    SERVED: Kind.COUNT,
    "cpm": Kind.PRICE,
    "penalty": Kind.PRICE,
    "priority": Kind.PRICE,
    "click_value": Kind.PRICE,
}
_EVERY = [entry for origin in Origin for entry in headings_for(origin).items()]
VOCABULARY = Vocabulary(
    known=frozenset(heading for _, headings in _EVERY for heading in headings),
    numbers=frozenset(heading for name, some in _EVERY if name in NUMBERS for heading in some),
    headerless=("id", "goal", "penalty", SUPPLY_IDS),
)


def find_fields(
    headings: Sequence[str], origin: Origin, ignored: Sequence[str], findings: Findings
) -> dict[str, int]:
    """The position of each field. What is missing, doubled or misspelt goes to `findings`."""
    left_out = set(map(key, ignored))
    keys = {at: key(name) for at, name in enumerate(headings) if key(name) not in left_out}
    fields = {}
    for name, choices in headings_for(origin).items():
        chosen = next((choice for choice in choices if choice in keys.values()), None)
        positions = [at for at, written in keys.items() if written == chosen]
        if positions:
            fields[name] = positions[0]
        if len(positions) > 1:
            findings.add(repeated(headings[positions[1]]))

    absent = [name for name in (*COLUMNS, DELIVERED) if name not in fields]
    unread, suggested = [], set()
    for heading in (headings[at] for at in keys if at not in fields.values()):
        meant = near_miss(heading, absent)
        if meant and origin is Origin.OWN:
            findings.add(misspelt(heading, meant))
            suggested.add(meant)
        elif meant and key(heading) != "priorityid":
            findings.warn(f'is not read. Did you mean "{meant}"?', heading)
        else:
            unread.append(heading or "(no name)")
    if unread:
        findings.warn(f"these columns are not read: {listed(unread)}.")
    for name in ("id", "goal"):
        if name not in fields and name not in suggested:
            message = f"this column is missing. The header has {listed(headings)}."
            findings.add(Fault(message, name))
    return fields
