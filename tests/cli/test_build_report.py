import pytest

from requited.model.report import FitReport, TrialReport
from requited_cli.build_report import _fit_lines

TRIAL = TrialReport(engine="biases", settings={}, log_loss=0.5)


@pytest.mark.parametrize(
    ("fields", "lines"),
    [
        ({}, []),
        (
            {"cut_short": True},
            ["the search was cut short by its limit; a higher --tune-seconds lets it go on"],
        ),
        (
            {"view_weight": 0, "superlike_weight": 1},
            ["views did not help the fit", "a superlike counts as 1 like"],
        ),
        ({"view_weight": 0.3}, ["a view counts as 0.3 of a like"]),
    ],
)
def test_the_fit_says_what_limited_it_and_what_each_action_counts_for(fields, lines):
    report = FitReport(ratings=1, chosen=TRIAL, trials=[TRIAL], half_life=None, directions=[], **fields)
    assert [line.strip() for line in _fit_lines(report)[1:]] == lines
