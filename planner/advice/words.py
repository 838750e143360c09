"""Figures, as they stand in a sentence."""


def impressions(count: float) -> str:
    return "1 impression" if round(count) == 1 else f"{count:,.0f} impressions"


def percent(part: float) -> str:
    return "under 0.1%" if part < 0.001 else f"{part:.1%}"
