import random

import pytest

from planner.store.sample import BYTES_A_ROW, Sample, profile


def weight_of(rows, word):
    return sum(weight for key, weight, _ in rows if word in key)


def sample_of(seed, requests=6_000, rows=100):
    """Every request is unlike the others; one in 500 suits the narrow contract."""
    sample = Sample(random.Random(seed), rows)
    for number in range(requests):
        narrow = number % 500 == 499
        attributes = {"url": (str(number),), "kind": ("rare" if narrow else f"k{number % 3}",)}
        sample.add(profile(attributes, None, None, None), 1, ["all", "narrow"][: 1 + narrow])
    return sample.rows()


def test_few_kinds_of_request_are_kept_exactly():
    sample = Sample(random.Random(0))
    for number in range(9_000):
        sample.add(profile({"geo": (str(number % 3),)}, None, None, None), 2, [])
    assert [weight for _, weight, _ in sample.rows()] == [6_000] * 3


def test_ever_new_requests_are_sampled_without_bias_and_a_narrow_contract_is_kept():
    samples = [sample_of(seed) for seed in range(30)]
    assert max(map(len, samples)) <= 100
    assert sum(weight_of(rows, b"k0") for rows in samples) / 30 == pytest.approx(1996, rel=0.07)
    assert [weight_of(rows, b"rare") for rows in samples] == pytest.approx([12] * 30, rel=0.1)


def test_large_requests_are_kept_in_smaller_numbers():
    sample = Sample(random.Random(0), 100)
    for number in range(500):
        sample.add(profile({"text": (f"{number:020000}",)}, None, None, None), 1, [])
    assert sum(len(key) for key, _, _ in sample.rows()) <= 100 * BYTES_A_ROW
    assert weight_of(sample.rows(), b"text") == pytest.approx(500)


def test_what_names_a_person_is_not_kept():
    kept = profile({"user_id": ("ann",), "ip": ("x",), "geo": ("us",)}, None, 1.234, None)
    assert kept == b'[{"geo":["us"]},null,1.2,null]'
