import json

import numpy as np
import polars as pl
import pytest

from requited.data.words import words
from requited.model.similarity import ContentSimilarity
from requited_offline.fitting.features import features_of
from requited_offline.fitting.similarity import with_width
from requited_offline.reading import read_log


def coded(**columns):
    """The features of a market whose side b has these attributes."""
    ids = [f"b{number:04}" for number in range(len(next(iter(columns.values()))))]
    events = pl.DataFrame({"actor": "a", "target": ids, "action": "like", "side": "a"})
    return features_of(read_log([events], pl.DataFrame({"id": ids, "side": "b", **columns})), list(columns))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Night-shift NURSE, 24h", ["night", "shift", "nurse", "24h"]),
        ("Straße; ＣＡＦÉ", ["strasse", "café"]),
        ("हिन्दी शिक्षक", ["हिन्दी", "शिक्षक"]),
        ("東京の看護師 SQL", ["東京", "京の", "の看", "看護", "護師", "sql"]),
        ("猫 and🐕", ["猫", "and", "🐕"]),
    ],
)
def test_words_in_any_script(text, expected):
    assert words(text) == expected


def test_one_user_is_encoded_as_the_build_encoded_them():
    rng = np.random.default_rng(0)
    columns = {
        "age": [*map(str, rng.integers(18, 70, 39)), None],
        "born": [f"19{70 + number % 30}-03-01" for number in range(40)],
        "smokes": ["yes", "no"] * 20,
        "town": ["Le Mans", "Le Havre", None, "Metz"] * 10,
        "skills": ["c++|sql", "sql", '["go"]', "c|go"] * 10,
        "bio": [f"I like long walks by the sea and number {number % 9}" for number in range(40)],
        "photo": [json.dumps(row) for row in rng.normal(size=(40, 5)).tolist()],
    }
    features = coded(**columns)
    forms = [coder.form for coder in features.codebook.coders.values()]
    assert forms == ["quantity"] * 3 + ["terms"] * 3 + ["embedding"]
    for user in range(40):
        one = features.codebook.encode({name: column[user] for name, column in columns.items()})
        assert one.toarray() == pytest.approx(features.sides[1][[user]].toarray(), abs=1e-6)
    odd = {"age": "old", "born": "", "town": "Oslo", "skills": "[]", "photo": "[1,2]", "shoe": "44"}
    assert features.codebook.encode(odd).nnz == 0


def test_an_outlier_counts_as_the_highest_value():
    codebook = coded(pay=list(range(30, 90))).codebook
    highest, absurd, lowest = (codebook.encode({"pay": pay}).toarray() for pay in ("89", "1e30", "30"))
    assert (absurd == highest).all()
    assert np.abs(highest - lowest).max() > 1.9


def test_lists_of_ids_are_sets_and_quantised_embeddings_are_not():
    rng = np.random.default_rng(0)
    features = coded(
        skills=[json.dumps(rng.permutation(9)[:3].tolist()) for _ in range(30)],
        photo=[json.dumps(rng.integers(-127, 128, 8).tolist()) for _ in range(30)],
    )
    assert [coder.form for coder in features.codebook.coders.values()] == ["terms", "embedding"]


def test_the_projection_keeps_inner_products():
    towns = [f"town{number}" for number in np.random.default_rng(0).integers(1200, size=3000)]
    features = coded(size=["small", "large", "huge"] * 1000, town=towns)
    rows = features.sides[1][:500]
    for weights, most in (((1.0, 0.0), 1e-6), ((1.0, 1.0), 0.06)):
        scaled = rows.multiply(np.take(weights, features.codebook.attribute_of(np.arange(rows.shape[1]))))
        exact = (scaled @ scaled.T).toarray()
        traits = with_width(ContentSimilarity(0, weights, weights, False), 256, features, 1).target_factors(
            features.codebook, rows
        )
        assert (traits @ traits.T - exact).std() < most < exact.std()
