"""What a finished model is expected to earn, and how evenly it shares out attention."""

from datetime import UTC, datetime

import numpy as np

from requited.data.names import Examination
from requited.evaluation import gini, lorenz_curve
from requited.evaluation.examination import attention
from requited.evaluation.pairs import sum_per_candidate
from requited.model import Model
from requited.model.report import (
    AttentionReport,
    Concentration,
    DaysOutcome,
    DaysReport,
    ListsReport,
    LiveReport,
    PolicyReport,
    SimulationReport,
)
from requited.model.sides import LIST_LENGTH
from requited.numerics.arrays import Floats, Ints
from requited.numerics.mask import Mask
from requited.numerics.workers import OneThread, one_blas_thread
from requited.policies import all_policies, policy_names
from requited.policies.live.features import BatchFeatures
from requited.simulation import compare, model_market
from requited.simulation.days import Season
from requited_offline.stages.shortlists import Shortlists
from requited_offline.stages.timeline import waiting_likes

_SAMPLE = 3000
_DAYS, _DAYS_SAMPLE = 10, 600
_COLLAPSED = 0.7


def simulate_policies(
    model: Model, proactive: int, examination: Examination, mask: Mask | None
) -> SimulationReport:
    """Each policy's expected matches in one round, on a sample in which side `proactive` reads the lists."""
    market = model_market(model, proactive, _SAMPLE, model.seed, mask)
    outcomes = compare(market, policy_names(), examination, seed=model.seed)
    return SimulationReport(
        proactive=model.sides[proactive].name,
        proactive_users=market.p.shape[0],
        reactive_users=market.p.shape[1],
        policies={
            policy: PolicyReport(
                matches=outcome.matches,
                gini_proactive=outcome.gini_proactive,
                gini_reactive=outcome.gini_reactive,
                exposure=_concentration(outcome.exposure),
            )
            for policy, outcome in outcomes.items()
        },
    )


def describe_live(model: Model, examination: Examination, mask: Mask | None) -> LiveReport:
    """Each side's forecast visits, and each policy's matches over some simulated days on a sample."""
    season = Season.of(model, _DAYS, _DAYS_SAMPLE, model.seed, examination, mask=mask, threads=OneThread())
    outcomes = {}
    for policy in all_policies():
        with one_blas_thread():
            played = season.play(policy)
        visitors = np.concatenate(played.of_visitors)
        matched = np.count_nonzero(visitors) / max(len(visitors), 1)
        outcomes[policy.name] = DaysOutcome(
            matches=sum(played.by_day), by_day=played.by_day, visitors_matched=matched
        )
    return LiveReport(
        newest_period=datetime.fromtimestamp(model.clock.since, UTC) if model.clock else None,
        period_days=model.clock.days if model.clock else 1,
        sides=[_attention(model, side) for side in range(len(model.own_sides))],
        days=DaysReport(users=len(season.impressions), policies=outcomes),
    )


def _attention(model: Model, side: int) -> AttentionReport:
    own = model.sides[side]
    features = BatchFeatures.of(own)
    active = features.take(np.flatnonzero(own.active))
    newcomer = features.take(slice(-1, None))
    return AttentionReport(
        side=own.name,
        returning=active.returning.sum(dtype=float),
        browsing=np.average(active.browses, weights=active.returning),
        cards=np.average(active.cards, weights=active.returning),
        price=newcomer.price.item(),
        fills=newcomer.fills.item(),
        waiting_likes=np.count_nonzero(waiting_likes(model, side) & own.active[own.relations.users()]),
    )


def describe_lists(model: Model, side: int, found: Shortlists, examination: Examination) -> ListsReport:
    own, others = model.sides[side], model.sides[1 - side]

    def concentration(lists: Ints) -> Concentration:
        shown = lists[own.active, :LIST_LENGTH]
        exposure = sum_per_candidate(shown, attention(examination, shown.shape[1]), len(others))
        return _concentration(exposure[others.active])

    exposure = {name: concentration(one) for name, one in {"tu": own.shortlists, **own.policy_lists}.items()}
    return ListsReport(side=own.name, search=found.search, recall=found.recall, exposure=exposure)


def collapse_warnings(model: Model, reports: list[ListsReport]) -> list[str]:
    """Warns of lists that all show the same few, as embeddings or tables may: they get no spread."""
    return [
        f"a tenth of the other side get {report.exposure['tu'].top_tenth_share:.0%} of the exposure in the "
        f"`tu` lists of side {report.side!r}: try a smaller --beta, or serve `welfare`"
        for report, own, others in zip(reports, model.sides, model.sides[::-1], strict=False)
        # A few users cannot reach many, however their lists differ, and rules may leave most unreachable.
        if not model.rules
        and report.exposure["tu"].top_tenth_share > _COLLAPSED
        and 4 * own.active.sum() > others.active.sum() > LIST_LENGTH
    ]


def _concentration(exposure: Floats) -> Concentration:
    curve = lorenz_curve(exposure, 21)
    return Concentration(
        gini=gini(exposure),
        top_tenth_share=1 - curve[18],
        never_shown=float(np.mean(exposure == 0)),
        lorenz=curve.round(4).tolist(),
    )
