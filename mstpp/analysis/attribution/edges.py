"""Edge tests that no guessed node takes part in."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp.fitting.edges.assessment import benjamini_hochberg
from mstpp.fitting.prior import EdgePrior

if TYPE_CHECKING:
    from mstpp.fitting import Fit

# The 95% upper bound on a Poisson mean when the count is 0, by the likelihood ratio.
_NONE_SEEN = 1.92


def recorded_edges(K: sparse.csr_array, split: "Fit", prior: EdgePrior) -> dict[str, Array]:
    """Return the columns of `Fit.edges` for the entries of K, with the tests of the split fit's recorded nodes."""
    nodes, tests, entries = K.shape[0], split.edge_arrays, K.tocoo()
    source, target, weight = entries.row, entries.col, entries.data
    counts = split.events.counts[:nodes]
    share = counts.sum() / len(split.events)
    # Each entry's place among the tests, or -1, which picks the value for an edge that the split fit lacks.
    places = (np.arange(len(tests["weight"])) + 1, (tests["source"], tests["target"]))
    place = sparse.csr_array(places, split.K.shape).toarray()[source, target] - 1
    columns = {name: np.append(values, np.zeros(1, values.dtype))[place] for name, values in tests.items()}

    p_value = np.where(place < 0, 1.0, columns["p_value"])
    upper = np.where(place < 0, _NONE_SEEN / np.maximum(counts[source], 1), columns["upper"])
    distinct = p_value[source <= target] if prior.symmetric else p_value
    hypotheses = max(prior.hypotheses(counts), len(distinct))
    columns |= {
        "source": source,
        "target": target,
        "weight": weight,
        "p_value": p_value,
        "q_value": np.maximum(benjamini_hochberg(p_value, distinct, hypotheses), split.p_triggering),
        "lower": np.minimum(columns["lower"] / share, weight),
        "upper": np.maximum(upper / share, weight),
    }
    order = np.lexsort((-weight, p_value))
    return {name: values[order] for name, values in columns.items()}
