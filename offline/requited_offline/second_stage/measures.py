"""Which distance and gaps a model's pair terms may use, and which of them it keeps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from requited.data.attributes import QUANTITIES, AttributeType, TypeEvidence, quantity
from requited.data.places import LATITUDE, LONGITUDE
from requited.model import Attribute, Model, Side
from requited.model.second_stage import Curve, PairMeasures, SecondStage
from requited.numerics.arrays import Floats, evenly_spaced

_MOST_GAPS = 16


def measures_of(model: Model, attributes: Sequence[str]) -> tuple[PairMeasures, list[Floats]]:
    """Of those `attributes`, the quantities that both sides have. Also each side's coordinates."""
    kinds = {
        name: model.attribute_types.get(name) or _inferred_type(model.sides[0].attributes[name])
        for name in attributes
        if all(name in side.attributes and len(side.attributes[name].values) for side in model.sides)
    }
    place = {LATITUDE, LONGITUDE}
    gaps = [(name, kind) for name, kind in kinds.items() if kind in QUANTITIES and name not in place]
    measures = PairMeasures(place <= kinds.keys(), dict(gaps[:_MOST_GAPS]))
    return measures, [measures.coordinates(_quantities(side, measures)) for side in model.own_sides]


def with_measures(model: Model, stage: SecondStage, coordinates: list[Floats]) -> Model:
    """The model with that stage, less the measures that have a curve in neither direction."""
    old, (a, b) = stage.measures, stage.directions
    kept = [at for at in range(len(old)) if (a.curves[at], b.curves[at]) != (Curve(), Curve())]
    gaps = {name: kind for at, (name, kind) in enumerate(old.gaps.items(), old.distance) if at in kept}
    measures = PairMeasures(old.distance and 0 in kept, gaps)
    measure_of_column = [0, 0] * old.distance + list(range(len(old)))  # A place has three columns.
    columns = np.flatnonzero(np.isin(measure_of_column, kept))
    a, b = (replace(one, curves=tuple(one.curves[at] for at in kept)) for one in (a, b))
    model = model.with_sides(coordinates=[own.take(columns, axis=1) if kept else None for own in coordinates])
    return replace(model, second_stage=replace(stage, directions=(a, b), measures=measures))


def _inferred_type(attribute: Attribute) -> AttributeType:
    codes = evenly_spaced(attribute.codes[attribute.codes >= 0], 1000).tolist()
    return TypeEvidence((attribute.values[code], 1) for code in codes).inferred()


def _quantities(side: Side, measures: PairMeasures) -> Floats:
    quantities = np.empty((len(side), len(measures.attributes)))
    for column, (name, kind) in enumerate(measures.attributes.items()):
        attribute = side.attributes[name]
        values = np.array([*(quantity(kind, text) for text in attribute.values), np.nan])
        quantities[:, column] = values[attribute.codes]
    return quantities
