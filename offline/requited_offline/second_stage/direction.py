"""The regressions for the side that acts: of a like, and of each step from a first like to its reply."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, logit

from requited.model.report import Outcome
from requited.model.second_stage import Curve, DirectionTerms, PairMeasures
from requited.numerics.arrays import Floats
from requited_offline.fitting.examples import PASSES_PER_LIKE
from requited_offline.second_stage.examples import NEGATIVES_PER_LIKE, Examples
from requited_offline.second_stage.regression import CurveBasis, Regression, Terms, fit_regression
from requited_offline.second_stage.user_features import UserFeatures, log_odds

_QUANTILES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
"""The knots of a measure's curve, among the pairs that were liked."""
_LIKE_AGES = np.array([0, 0.25, 1, 2, 4, 8, 16, 32, 64])
"""The knots of staleness, in periods."""
_FIRST_PAGE = 0.9
"""The likeliest tenth of the pairs that were liked stand for those that a first page holds."""


class Direction:
    """Each regression has the one before as its offset, so one that learns nothing changes nothing."""

    def __init__(self, measures: PairMeasures, coordinates: tuple[Floats, Floats], days: int) -> None:
        """`coordinates` are the actors' and the targets'. A period has so many `days`."""
        self._measures, self._coordinates = measures, coordinates
        self._staleness, self._days = CurveBasis.of(np.zeros(1), _LIKE_AGES * days), days
        self._bases: dict[str, CurveBasis] = {}
        self._like = self._reply = self._answer = self._visit = self._judgement = Regression()
        self._level = self._lift = 0.0

    @property
    def regressions(self) -> dict[Outcome, Regression]:
        return {
            "like": self._like,
            "visit": self._visit,
            "judgement": self._judgement,
            "reply": self._reply,
            "answer": self._answer,
        }

    def restore(self, regressions: Mapping[Outcome, Regression]) -> None:
        """Take up an earlier build's, in place of learning."""
        found = (regressions.get(outcome, Regression()) for outcome in self.regressions)
        self._like, self._visit, self._judgement, self._reply, self._answer = found
        constants = self._like.constants
        self._level, self._lift = constants.get("levels", np.zeros(2)).tolist()
        names = (name for name in self._measures.names if name in self._like.weights)
        self._bases = {
            name: CurveBasis(constants[f"{name} knots"], constants[f"{name} means"]) for name in names
        }

    def learn_likes(self, examples: Examples, share_liked: float | None) -> None:
        """`share_liked` is for a log without passes: the chance that a visitor likes a given person."""
        for name, values in self._measured(examples).items():
            liked = values[examples.happened & ~np.isnan(values)]
            if len(liked) and len(knots := np.unique(np.quantile(liked, _QUANTILES, method="nearest"))) > 1:
                self._bases[name] = CurveBasis.of(values, knots.astype(float))
        # The vectors stay on the scale of the factor model, which drew fewer negatives.
        offset = examples.taste.sum(axis=1) - bool(share_liked) * np.log(NEGATIVES_PER_LIKE / PASSES_PER_LIKE)
        self._like = fit_regression(examples, offset, *self._like_terms(examples))
        if share_liked and self._like.examples:
            # Such a log cannot show what an impression earns. A first page is taken to be liked as often as
            # the rest of the build assumes, and an impression to multiply the odds of an answer by as much.
            on_first_page = np.quantile(self._like_odds(examples)[examples.happened], _FIRST_PAGE)
            self._level = float(logit(1 / (1 + PASSES_PER_LIKE)) - on_first_page)
            self._lift = max(self._level - float(np.log(PASSES_PER_LIKE * share_liked)), 0)
        bases = {
            f"{name} {part}": getattr(one, part) for name, one in self._bases.items() for part in one._fields
        }
        self._like = self._like.with_constants(levels=[self._level, self._lift], **bases)

    def learn_replies(self, replies: Examples, answers: Examples) -> None:
        like = self._like_odds(replies)
        self._reply = fit_regression(replies, like, _reply_terms(replies, like))
        like, days = self._like_odds(answers), answers.age * self._days
        self._answer = fit_regression(
            answers,
            like + self._reply.added(_reply_terms(answers, like)),
            {"staleness": self._staleness.columns(days)},
            {"superlike": answers.is_superlike[:, None].astype(float)},
        )

    def learn_attention(self, visits: Examples, judgements: Examples) -> None:
        self._visit = fit_regression(visits, log_odds(visits.returning), {"users": visits.user_features})
        if self._visit.examples:
            self._visit = self._visit.with_constants(
                range=np.quantile(visits.user_features, (0.01, 0.99), axis=0)
            )
        self._judgement = fit_regression(judgements, 0 * judgements.time, {"users": judgements.user_features})

    def terms(self) -> DirectionTerms:
        curves, answer = self._like.weights, self._answer
        viewed, viewed_by = self._like.weights_of("views", 2).tolist()
        return DirectionTerms(
            curves=tuple(
                self._bases[name].curve(curves[name]) if name in curves else Curve()
                for name in self._measures.names
            ),
            viewed=viewed,
            viewed_by=viewed_by,
            level=self._level,
            slope=max(1 + self._reply.weights_of("taste", 1).item(), 0),
            staleness=self._staleness.curve(answer.weights.get("staleness"), answer.intercept + self._lift),
            superlike=answer.weights_of("superlike", 1).item(),
        )

    def batch_features(
        self, actors: UserFeatures, targets: UserFeatures
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Those that this direction gives each of the two sides."""

        def returning_ratio(returning: Floats, columns: Floats) -> Floats:
            # Where lists leave out those who have gone, no example is of one, and the regression would revive
            # them. So beyond the examples, the ratio stays what it is at their edge.
            columns = columns.clip(*self._visit.constants["range"].reshape(2, -1))
            returning, added = returning.clip(expit(columns[:, 0])), self._visit.added({"users": columns})
            chances: Floats = expit(log_odds(returning) + added)
            return chances / returning

        as_reader, as_admirer = _user_terms(self._reply, actors, targets)
        of_actors = {"as_reader": as_reader}
        if self._visit.examples:
            of_actors["returning_ratio"] = returning_ratio(actors.returning, actors.columns)
            of_actors["returning_ratio_if_seen"] = returning_ratio(actors.returning_if_seen, actors.if_seen())
        if self._judgement.examples:
            judging = expit(self._judgement.added({"users": actors.columns}))
            of_actors["judging"] = np.broadcast_to(judging, len(as_reader))
        return of_actors, {"as_admirer": as_admirer}

    @property
    def factor_scale(self) -> float:
        return float(np.sqrt(max(1 + self._like.weights_of("taste", 3)[2], 0)))

    def fold_into(
        self, embeddings: tuple[Floats, Floats], actors: UserFeatures, targets: UserFeatures
    ) -> None:
        """In place, on the actors' and the targets' `FactorModel.embeddings`."""
        bias_scales, terms = 1 + self._like.weights_of("taste", 3), _user_terms(self._like, actors, targets)
        # An actor's bias is the first column, and a target's the second.
        for column, rows in enumerate(embeddings):
            rows[:, column] = bias_scales[column] * rows[:, column] + terms[column][:-1]
            rows[:, 2:] *= self.factor_scale

    def _measured(self, examples: Examples) -> dict[str, Floats]:
        actors, targets = self._coordinates[0][examples.user], self._coordinates[1][examples.other]
        return dict(zip(self._measures.names, self._measures.between(actors, targets).T, strict=True))

    def _like_terms(self, examples: Examples) -> tuple[Terms, Terms]:
        measured = self._measured(examples)
        of_pairs = {name: basis.columns(measured[name]) for name, basis in self._bases.items()}
        return {"users": _both_users(examples), "taste": examples.taste}, of_pairs | {"views": examples.views}

    def _like_odds(self, examples: Examples) -> Floats:
        terms, extras = self._like_terms(examples)
        odds: Floats = examples.taste.sum(axis=1) + self._like.added({**terms, **extras})
        return odds


def _reply_terms(examples: Examples, like: Floats) -> Terms:
    return {"taste": like[:, None], "users": _both_users(examples)}


def _both_users(examples: Examples) -> Floats:
    return np.hstack([examples.user_features, examples.other_features])


def _user_terms(regression: Regression, actors: UserFeatures, targets: UserFeatures) -> tuple[Floats, Floats]:
    """What each actor and each target adds to the log-odds. The actors' hold the intercept."""
    weights = regression.weights_of("users", 2 * actors.columns.shape[1]).astype(np.float32).reshape(2, -1)
    return regression.intercept + actors.columns @ weights[0], targets.columns @ weights[1]
