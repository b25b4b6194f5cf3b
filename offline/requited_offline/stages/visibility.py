"""Copies `discoverable` and `boost` from the store, as a worker reads only what has changed since a build."""

import time

import numpy as np

from requited.data.users import UserRecord
from requited.model import Model
from requited.store import Store


def with_visibility(model: Model, store: Store | None) -> Model:
    records, now = store.users_with_visibility() if store else [], time.time()
    undiscoverable, boosts = [], []
    for side in model.own_sides:
        own: dict[int, UserRecord] = {}
        for record in records:  # Oldest first. Someone whose side has changed may have one under each name.
            is_theirs = model.one_pool or model.one_id_space or record.side == side.name
            if is_theirs and (row := side.ids.find(record.id)) is not None:
                own[row] = record.laid_over(own[row]) if row in own else record
        undiscoverable.append(np.array([row for row in own if own[row].discoverable is False], np.intp))
        lasting = [(row, *one.boost[:2]) for row, one in own.items() if one.boost and one.boost.until > now]
        boosts.append(np.array(lasting, float).reshape(-1, 3))
    return model.with_sides(undiscoverable=undiscoverable, boosts=boosts)
