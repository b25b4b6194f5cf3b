"""How well what the model has learnt from tells a person's group: the AUC of a held-out ridge regression."""

import numpy as np
from pydantic import BaseModel, Field
from scipy.sparse import csr_array, hstack
from scipy.sparse.linalg import lsqr

from requited.model import Model
from requited.numerics.arrays import Bools, Floats, Ints
from requited.state.users import UserTable
from requited_offline.auditing.groups import Grouping
from requited_offline.fitting.metrics import quality_of

_MOST_PEOPLE, _FOLDS, _ITERATIONS = 20_000, 3, 30
_TELLING_AUC, _STANDARD_ERRORS = 0.6, 3


class Proxy(BaseModel):
    auc: float = Field(description="Of each group against the rest, averaged by size. 0.5 is chance.")
    betrays: bool = Field(description="The AUC is at least 0.6, and clearly above chance.")


class Proxies(BaseModel):
    attributes: dict[str, Proxy] = Field(description="Each learnt attribute alone, the most telling first.")
    together: Proxy | None = Field(description="All of them. Null if the model has learnt from none.")
    vectors: Proxy = Field(description="The people's factors, which also hold how others have treated them.")


def proxies_of(
    grouping: Grouping, model: Model, table: UserTable, rows: Ints, vectors: Floats
) -> Proxies | None:
    """`vectors` are those of the `rows`. None unless two groups are large enough."""
    if len(grouping.judged) < 2:
        return None
    people = np.flatnonzero(np.isin(grouping.labels, grouping.judged))
    people = np.random.default_rng(0).permutation(people)[:_MOST_PEOPLE]
    labels, features = grouping.labels[people], {}
    for name, coder in model.profiles.codebook.coders.items() if model.profiles else ():
        texts = list(map(table.attribute(name).value_of, rows[people].tolist()))
        known = np.flatnonzero([text is not None for text in texts])
        at, columns, values = coder.entries([text for text in texts if text is not None])
        features[name] = csr_array((values, (known[at], columns)), shape=(len(people), len(coder)))
    factors = model.scoring.halves(vectors[people]).reshape(len(people), -1).astype(float)
    alone = {name: _proxy(matrix, labels) for name, matrix in features.items()}
    together = csr_array(hstack(list(features.values()), format="csr")) if features else None
    return Proxies(
        attributes=dict(sorted(alone.items(), key=lambda entry: -entry[1].auc)),
        together=None if together is None else _proxy(together, labels),
        vectors=_proxy(csr_array((factors - factors.mean(axis=0)) / factors.std(axis=0).clip(1e-6)), labels),
    )


def _proxy(features: csr_array, labels: Ints) -> Proxy:
    groups, sizes = np.unique(labels, return_counts=True)
    groups, sizes = (groups[:1], sizes[:1]) if len(groups) == 2 else (groups, sizes)  # The two AUCs are one.
    aucs = [_held_out_auc(features, labels == group) for group in groups]
    # The standard error of an AUC by chance, as for the Mann-Whitney U.
    errors = np.sqrt((len(labels) + 1) / (12 * sizes * (len(labels) - sizes).clip(1)))
    auc, error = np.average([aucs, errors], axis=1, weights=sizes)
    return Proxy(auc=auc, betrays=auc >= max(_TELLING_AUC, 0.5 + _STANDARD_ERRORS * error))


def _held_out_auc(features: csr_array, is_member: Bools) -> float:
    aucs, folds = [], np.arange(len(is_member)) % _FOLDS
    for fold in range(_FOLDS):
        seen, unseen = folds != fold, folds == fold
        centred = is_member[seen] - is_member[seen].mean()
        weights = lsqr(features[seen], centred, damp=1, iter_lim=_ITERATIONS)[0]
        auc = quality_of(features[unseen] @ weights, is_member[unseen]).auc
        aucs.append(0.5 if auc is None else auc)
    return float(np.mean(aucs))
