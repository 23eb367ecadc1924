"""Every pair of features works and covers the truth, or is refused, as the manual says."""

from collections import defaultdict

import pytest

from tests.plan.combinations import PAIRS, entry, fitted, manual_entries, run

BY_FIT = defaultdict(list)
for each in PAIRS:
    BY_FIT[fitted(each)].append(each)
# What `explain` calls a feature, where that differs. It has no row for those that only shape the result.
STAGES = {"window": "windows", "drift": "mean", "simulate": "conditioning"}
STAGES |= dict.fromkeys(["block", "polygons", "period"], "blocks")
NO_ROW = {
    "interpolate_na",
    "cross_validate",
    "flag_outliers",
    "two variables",
    "radius",
    "quantiles",
    "chunks",
}


def test_the_manual_has_every_pair():
    assert set(manual_entries()) == set(PAIRS)


@pytest.mark.slow
@pytest.mark.parametrize("shared", BY_FIT, ids=lambda names: "+".join(names) or "default")
def test_the_pairs_that_share_a_fit(shared):
    expected = manual_entries()
    for pair in BY_FIT[shared]:
        outcome = run(pair)
        assert entry(outcome) == expected[pair], f"{pair}: run python -m tests.plan.combinations"
        if outcome.refusal:
            continue
        for feature in set(pair) - NO_ROW:
            assert outcome.stages.applied[STAGES.get(feature, feature)], pair
        assert outcome.stages.why.str.len().min() > 0, pair
        assert outcome.coverage >= 0.88, pair
        if "trend" in pair:  # A mean can hardly be told from a long range, so its errors are wide.
            continue
        assert outcome.skill < 0.75, pair
        # Cycles that are fitted to so short a record have wide errors. Scores of outliers state none.
        least = 0.45 if "seasonal" in pair else 0.6
        assert "flag_outliers" in pair or least < outcome.error_ratio < 1.3, pair
