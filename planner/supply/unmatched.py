"""Why a contract matches no traffic, in words."""

from difflib import get_close_matches

from planner.book.contract import Contract
from planner.book.targeting import EVERYTHING, OneOf, tests_in
from planner.supply.profiles import Profiles

_MOST_NAMED = 5


def why_unmatched(contract: Contract, profiles: Profiles) -> str:
    """Names each attribute and value in the targeting that the traffic has never held."""
    causes: list[str] = []
    for test in tests_in(contract.targeting):
        name, vocabulary = test.attribute, profiles.vocabularies[test.attribute]
        if not vocabulary.present:
            close = get_close_matches(name, profiles.attributes - {name}, n=1)
            advice = f' (did you mean "{close[0]}"?)' if close else ""
            causes.append(f'the attribute "{name}" was never seen{advice}')
        elif isinstance(test, OneOf):
            causes += [f'{name} was never "{v}"' for v in sorted(test.values - vocabulary.seen)]
        elif vocabulary.tests.index(test) not in vocabulary.passed.values:
            causes.append(f"{name} was never {test.sign} {test.bound:g}")
    causes = list(dict.fromkeys(causes))
    if len(causes) > _MOST_NAMED:
        causes[_MOST_NAMED:] = [f"and {len(causes) - _MOST_NAMED} more"]
    if causes:
        return "; ".join(causes) + "."
    if not profiles.candidates.admit(contract.id):
        return "no row names it as eligible."
    if contract.targeting == EVERYTHING:
        return "none of the traffic open to it is still to come."
    return "each value in its targeting was seen, but no impression to come meets all its terms."
