"""The regressions for the side that acts: of a like, a reply, a late answer, and of any response at all."""

import numpy as np
from scipy.special import expit, logit

from requited.model.report import Outcome
from requited.model.second_stage import Curve, DirectionTerms, PairMeasures
from requited.numerics.arrays import Floats
from requited_offline.fitting.examples import PASSES_PER_LIKE
from requited_offline.second_stage.examples import NEGATIVES_PER_LIKE, Examples
from requited_offline.second_stage.regression import CurveBasis, Regression, Terms, fit_regression
from requited_offline.second_stage.user_features import UserFeatures, log_odds

Q=0.9
_QUANTILES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
"""The knots of a measure's curve, among the pairs that were liked."""
_LIKE_AGES = np.array([0, 0.25, 1, 2, 4, 8, 16, 32, 64])
"""The knots of staleness, in periods."""


class Direction:
    """Each regression has the one before as its offset, so one that learns nothing changes nothing."""

    def __init__(self, measures: PairMeasures, coordinates: tuple[Floats, Floats], days: int) -> None:
        """`coordinates` are the actors' and the targets'. A period has so many `days`."""
        self._measures, self._coordinates, self._days = measures, coordinates, days
        self.regressions: dict[Outcome, Regression] = dict.fromkeys(("like", "reply", "answer"), Regression())
        self._bases: dict[str, CurveBasis] = {}
        self._level = self._lift = 0.0

    def learn_likes(self, examples: Examples, share_liked: float | None) -> None:
        """`share_liked` is for a log without passes: the share of all possible first likes that a visit makes."""
        for name, values in zip(self._measures.names, self._measured(examples).T, strict=True):
            liked = values[examples.happened & ~np.isnan(values)]
            if len(liked) and len(knots := np.unique(np.quantile(liked, _QUANTILES, method="nearest"))) > 1:
                self._bases[name] = CurveBasis(values, knots.astype(float))
        # The vectors stay on the scale of the factor model, which drew fewer negatives.
        offset = examples.taste.sum(axis=1) - bool(share_liked) * np.log(NEGATIVES_PER_LIKE / PASSES_PER_LIKE)
        if self._fit("like", examples, offset, self._like_terms(examples)).examples and share_liked:
            # Such a log cannot show what an impression earns. It is taken that a typical like had the chance
            # that the rest of the build assumes, and that an impression multiplies an answer's odds as much.
            typical = np.quantile(self._like_odds(examples)[examples.happened], Q)
            self._level = float(logit(1 / (1 + PASSES_PER_LIKE)) - typical)
            self._lift = max(self._level - np.log(PASSES_PER_LIKE * share_liked), 0)

    def learn_replies(self, replies: Examples, answers: Examples, responses: Examples) -> None:
        like = self._like_odds(replies)
        reply = self._fit("reply", replies, like, _reply_terms(replies, like))
        like = self._like_odds(answers)
        self._staleness = CurveBasis(answers.age * self._days, _LIKE_AGES * self._days)
        terms = {
            "staleness": self._staleness.columns(answers.age * self._days),
            "superlike": answers.is_superlike[:, None].astype(float),
        }
        self._fit("answer", answers, like + reply.added(_reply_terms(answers, like)), terms)
        self._fit("response", responses, log_odds(responses.returning), {"reader": responses.user_features})

    def terms(self) -> DirectionTerms:
        like, reply, answer = (self.regressions[outcome] for outcome in ("like", "reply", "answer"))
        viewed, viewed_by = like.weights_of("views", 2).tolist()
        return DirectionTerms(
            curves=tuple(
                self._bases[name].curve(like.weights[name]) if name in like.weights else Curve()
                for name in self._measures.names
            ),
            viewed=viewed,
            viewed_by=viewed_by,
            level=self._level,
            slope=max(1 + reply.weights_of("taste", 1).item(), 0),
            staleness=self._staleness.curve(answer.weights.get("staleness"), answer.intercept + self._lift),
            superlike=answer.weights_of("superlike", 1).item(),
        )

    def features_of_actors(self, now: UserFeatures) -> dict[str, Floats]:
        reply, response = self.regressions["reply"], self.regressions["response"]

        def responding(returning: Floats, columns: Floats) -> Floats:
            if not response.examples:
                return np.ones(len(returning))
            chances: Floats = expit(log_odds(returning) + response.added({"reader": columns}))
            return chances / returning

        return {
            "as_reader": reply.added({"reader": now.columns}),
            "responding": responding(now.returning, now.columns),
            "responding_if_seen": responding(now.returning_if_seen, now.if_seen()),
        }

    def features_of_targets(self, now: UserFeatures) -> dict[str, Floats]:
        return {"as_admirer": self.regressions["reply"].part("admirer", now.columns)}

    @property
    def factor_scale(self) -> float:
        return float(np.sqrt(max(1 + self.regressions["like"].weights_of("taste", 3)[2], 0)))

    def fold_into(self, actors: Floats, targets: Floats, of_actors: Floats, of_targets: Floats) -> None:
        """In place, on `FactorModel.embeddings`, from each side's features now."""
        like = self.regressions["like"]
        actor_bias, target_bias, _ = 1 + like.weights_of("taste", 3)
        actors[:, 0] = actor_bias * actors[:, 0] + like.added({"actor": of_actors})
        targets[:, 1] = target_bias * targets[:, 1] + like.part("target", of_targets)
        actors[:, 2:] *= self.factor_scale
        targets[:, 2:] *= self.factor_scale

    def _fit(self, outcome: Outcome, examples: Examples, offset: Floats, terms: Terms) -> Regression:
        self.regressions[outcome] = fit_regression(
            examples.happened, examples.time, offset, examples.control, terms
        )
        return self.regressions[outcome]

    def _measured(self, examples: Examples) -> Floats:
        return self._measures.between(
            self._coordinates[0][examples.user], self._coordinates[1][examples.other]
        )

    def _like_terms(self, examples: Examples) -> Terms:
        measured = dict(zip(self._measures.names, self._measured(examples).T, strict=True))
        return {
            "taste": examples.taste,
            "target": examples.other_features,
            "actor": examples.user_features,
            **{name: basis.columns(measured[name]) for name, basis in self._bases.items()},
            "views": examples.views,
        }

    def _like_odds(self, examples: Examples) -> Floats:
        odds: Floats = examples.taste.sum(axis=1) + self.regressions["like"].added(self._like_terms(examples))
        return odds


def _reply_terms(examples: Examples, like: Floats) -> Terms:
    return {"taste": like[:, None], "reader": examples.user_features, "admirer": examples.other_features}
