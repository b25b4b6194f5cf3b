"""The paper's SW: a list drawn for each user so that all lists together earn the most, and then `tu`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from requited.data.names import Examination
from requited.evaluation import Pairs
from requited.evaluation.examination import attention
from requited.evaluation.ranking import best_columns
from requited.model.sides import LIST_LENGTH, SHORTLIST_LENGTH, Model
from requited.numerics.arrays import NOBODY, Floats, Ints
from requited.numerics.workers import LOCAL, blocks
from requited.pipeline.query import Query
from requited.pipeline.retrieve import stored_list
from requited.pipeline.run import Plan
from requited.policies.scenarios import Platform, Scenario, SimulatedLists, UserScores
from requited.policies.tu import Tu
from requited.shortlists.heaps import pair_products
from requited.shortlists.welfare import PAPERS_RATE, SERVED_RATE, STEPS, exposure_of, maximise_welfare

_MANY_USERS, _STEPS_FOR_MANY = 50_000, 30
_STEPS_TO_GO_ON, _STILL_LISTED = 8, 0.75
"""A large rebuild takes so many steps from the current lists, if that share of them are still candidates."""


class Welfare(Tu):
    name = "welfare"
    method = "sw"
    summary = "The most matches overall"
    stores_lists = True

    def plan(self, query: Query) -> Plan:
        tu = super().plan(query)
        return tu._replace(sources=[stored_list(self.name), *tu.sources])

    def nightly_lists(self, model: Model, side: int, examination: Examination) -> Ints:
        own, others = model.sides[side], model.sides[1 - side]
        candidates = np.where(own.active[:, None], own.shortlists, np.int32(NOBODY))

        def likes(direction: int, rows: slice) -> Floats:
            products, columns = np.empty(candidates[rows].shape), model.scoring.liking(direction)
            pair_products(
                own.vectors[rows], others.vectors, candidates[rows], columns.start, columns.stop, products
            )
            return model.scoring.probability(products).astype(np.float32)

        p, q = (
            np.concatenate(list(LOCAL.map(likes, [(direction, rows) for rows in blocks(len(own), 4096)])))
            for direction in (side, 1 - side)
        )
        length, steps, start = min(LIST_LENGTH, candidates.shape[1]), STEPS, None
        if len(own) >= _MANY_USERS:
            if (earlier := own.policy_lists.get(self.name)) is not None:
                start = exposure_of(earlier, candidates, p, attention(examination, length))
                if np.count_nonzero(start) < _STILL_LISTED * np.count_nonzero(
                    candidates[:, :length] != NOBODY
                ):
                    start = None
            steps = _STEPS_FOR_MANY if start is None else _STEPS_TO_GO_ON
        pairs = Pairs(candidates, p, q, len(others), others.capacity)
        return maximise_welfare(
            pairs, examination, length=length, steps=steps, rate=SERVED_RATE, seed=model.seed, start=start
        ).lists

    def simulate(self, scenario: Scenario) -> SimulatedLists:
        market, length = scenario.market, scenario.list_length
        if market.shortlist is None:
            # SW breaks ties by column, so it too takes its candidates with ties already drawn.
            people, rate = scenario.best(lambda rows: market.p[rows], market.p.shape[1]), PAPERS_RATE
        else:
            people = scenario.best(self.simulated_scores(scenario), max(market.shortlist, length))
            rate = SERVED_RATE
        pairs = market.pairs(people)
        solution = maximise_welfare(
            pairs,
            scenario.assumed_examination,
            length=length,
            rate=rate,
            judged_by=scenario.examination,
            threads=scenario.threads,
        )
        return SimulatedLists(pairs, solution.exposure)

    def simulated_nights(self, platform: Platform) -> Iterator[UserScores]:
        tu = next(super().simulated_nights(platform))(np.arange(len(platform.likes)))
        while True:
            scores = tu.copy()
            for scenario, rows, columns in platform.scenarios:
                market = replace(scenario.market, hidden=~platform.is_open[rows, columns])
                shortlists = best_columns(
                    np.where(platform.is_open, tu, -np.inf)[rows, columns], SHORTLIST_LENGTH
                )
                lists = maximise_welfare(
                    market.pairs(shortlists),
                    scenario.assumed_examination,
                    length=scenario.list_length,
                    steps=_STEPS_FOR_MANY,
                    rate=SERVED_RATE,
                    threads=scenario.threads,
                ).lists
                users, places = np.nonzero(lists != NOBODY)
                scores[rows, columns][users, lists[users, places]] = tu.max() + lists.shape[1] - places
            yield scores.__getitem__


POLICY = Welfare()
