"""Make nodes from free text, one for each topic."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, Seed
from mstpp.analysis.columns import column
from mstpp.errors import InputError, check_count
from mstpp.events import Events

_MOST_TEXTS = 50_000
_MOST_WORDS = 20_000
_WORDS_LISTED = 10
_WORDS_IN_NAME = 3
_WORD = r"(?u)\b[^\W\d_]{2,}\b"


@dataclass(frozen=True, eq=False)
class Topics:
    """`events` with a topic as each one's node, and a `table` of `node`, `events` and top `words`, largest first."""

    events: Events
    table: pd.DataFrame


def topics(events: Events, *, text: Any, count: int, stop_words: Any = "english", seed: Seed = 0) -> Topics:
    """Give each event the main topic of its text, by TF-IDF and non-negative matrix factorisation.

    Each topic is named by its top words. Events with no usable word are left out, and counted in
    ``events.dropped``. A topic that is no event's main one is left out too.

    Parameters
    ----------
    events : Events
    text : column, list of columns, or one text for each input row
        A column is a name or position in ``events.table``. Several are joined.
    count : int
        The number of topics.
    stop_words : "english", list of str, or None
        Words to ignore.
    """
    from sklearn.decomposition import NMF
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.feature_extraction.text import TfidfVectorizer

    check_count("The number of topics", count)
    rng = np.random.default_rng(seed)
    # Sorted, so that the order of the rows cannot change the topics.
    code, distinct = pd.factorize(_texts(events, text), sort=True)
    sample = np.sort(code)
    if len(sample) > _MOST_TEXTS:
        sample = np.sort(rng.choice(sample, _MOST_TEXTS, replace=False))
    if not (stop_words is None or isinstance(stop_words, str)):
        stop_words = [word.lower() for word in stop_words]
    elif stop_words not in (None, "english"):
        raise InputError(f"stop_words must be 'english', a list of words or None, but it is {stop_words!r}.")
    weigher = TfidfVectorizer(
        stop_words=stop_words,
        token_pattern=_WORD,
        min_df=1 + (len(sample) > 100),
        max_features=_MOST_WORDS,
        sublinear_tf=True,
    )
    try:
        learnt = weigher.fit_transform(distinct[sample])
    except ValueError as error:
        raise InputError(
            "The text has no words to make topics from. Check that the column holds narratives."
        ) from error
    weights = weigher.transform(distinct)
    usable = np.diff(weights.indptr) > 0
    if count > min(usable.sum(), weights.shape[1]):
        raise InputError(
            f"{count} topics cannot be made from {usable.sum():,} distinct texts with "
            f"{weights.shape[1]:,} words. Ask for fewer."
        )
    model = NMF(count, init="nndsvda", max_iter=400, random_state=int(rng.integers(2**31)))
    with warnings.catch_warnings():
        # Each text's main topic settles long before the factors do.
        warnings.simplefilter("ignore", ConvergenceWarning)
        # Factors have no scale of their own, so weigh each by the size of its topic's word vector.
        share = model.fit(learnt).transform(weights) * np.linalg.norm(model.components_, axis=1)
    topic = np.where(usable & share.any(axis=1), share.argmax(axis=1), -1)[code]

    sizes = np.bincount(topic[topic >= 0], minlength=count)
    order = np.argsort(-sizes, kind="stable")
    words = [_top_words(model.components_[k], weigher.get_feature_names_out()) for k in order if sizes[k]]
    names = _names(words)
    kept = events.select(topic >= 0, "no usable text")
    columns = {role: name for role, name in kept.columns.items() if role != "node"}
    kept = replace(
        kept, node=np.argsort(order)[topic[topic >= 0]].astype(np.int32), nodes=tuple(names), columns=columns
    )
    return Topics(kept, pd.DataFrame({"node": names, "events": kept.counts, "words": [" ".join(top) for top in words]}))


def _texts(events: Events, text: Any) -> Array:
    several = isinstance(text, list | tuple) and events.table is not None and 0 < len(text) < len(events.table)
    parts = [column(events, part, "text").astype(object).fillna("").map(str) for part in (text if several else [text])]
    return np.array([" ".join(cells) for cells in zip(*parts, strict=True)], object)


def _top_words(weights: Array, vocabulary: Array) -> list[str]:
    top = np.argsort(-weights, kind="stable")[:_WORDS_LISTED]
    return vocabulary[top[weights[top] > 0.05 * weights.max()]].tolist()


def _names(words: list[list[str]]) -> list[str]:
    names: list[str] = []
    for top in words:
        name = " ".join(top[:_WORDS_IN_NAME])
        names.append(f"{name} ({len(names) + 1})" if name in names else name)
    return names
