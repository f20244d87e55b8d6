"""Learn from known ties which other pairs are tied, and measure how well that works."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.progress import Progress
from mstpp.analysis.ties.evidence import Evidence
from mstpp.analysis.ties.known import FOLDS, KnownTies, NetworkTerms
from mstpp.analysis.ties.listing import candidates
from mstpp.analysis.ties.logistic import BentLogistic, fit_logistic
from mstpp.analysis.ties.terms import NodeSum, Stored, Term, standardised
from mstpp.errors import FitWarning, InputError
from mstpp.events import Events

# What is assumed of the known share, unless the known ties are too dense for it.
_USUAL_SHARE = 0.25
# The unlisted pairs that are drawn evenly, and again among the likely ones. More would change little.
_SAMPLED_PAIRS = 30_000
# An AUC this many standard errors above 0.5 beats chance. Two are too few, since the folds share their ties.
_CLEAR_ERRORS = 3
# The usual weights of the terms that describe a pair's place among the known ties.
_NETWORK_WEIGHTS = dict.fromkeys(NetworkTerms.NAMES, 0.5)


@dataclass(frozen=True)
class Learnt:
    """Pairs ``a < b``, the known ones among them, with their terms' values and their probability of a tie."""

    a: Array
    b: Array
    values: dict[str, Array]
    probability: Array
    validation: dict[str, float]


@dataclass(frozen=True)
class _Sample:
    """Pairs to learn from. Each `stands_for` that many of all pairs."""

    a: Array
    b: Array
    values: dict[str, Array]
    stands_for: Array

    def select(self, keep: Array) -> "_Sample":
        values = {name: column[keep] for name, column in self.values.items()}
        return _Sample(self.a[keep], self.b[keep], values, self.stands_for[keep])

    def join(self, other: "_Sample") -> "_Sample":
        values = {name: np.append(column, other.values[name]) for name, column in self.values.items()}
        stands_for = np.append(self.stands_for, other.stands_for)
        return _Sample(np.append(self.a, other.a), np.append(self.b, other.b), values, stands_for)


def settle_share(share: Any, known: KnownTies) -> float:
    """Return the share of all ties that is known: the one given, if it is possible, or else an assumed one."""
    pairs = known.size * (known.size - 1) // 2
    density = len(known) / pairs
    if density == 1:
        raise InputError("Every pair of nodes is a known tie, so there is none left to rank. Check the known ties.")
    if share is None:
        # Ties then fill at most the root of the share of pairs that the known ones fill, which is possible.
        return max(_USUAL_SHARE, float(np.sqrt(density)))
    if share <= density:
        raise InputError(
            f"If {len(known):,} ties are a share of {share:g}, there are {len(known) / share:,.0f} in all, but "
            f"there are only {pairs:,} pairs. Give a known share above {density:.3g}."
        )
    return float(share)


def learn(
    events: Events,
    evidence: Evidence,
    known: KnownTies,
    share: float,
    per_node: int,
    overall: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Learnt:
    """Fit to an even sample of pairs, find the likely pairs with that model, and fit again with those in view.

    An even sample holds almost no likely pair, so it alone could not tell how likely they are.
    """
    own_terms, network = _own_terms(events, evidence), NetworkTerms(known, evidence.contacts)

    def describe(a: Array, b: Array) -> dict[str, Array]:
        return {name: term.at(a, b) for name, term in own_terms.items()} | network.at(a, b)

    a, b, stands_for = _even_sample(known, rng)
    even = _Sample(a, b, describe(a, b), stands_for)
    rough = _fit(evidence, even, known, share)

    terms = own_terms | network.terms
    a, b = candidates(terms, dict(zip(terms, rough.weights, strict=True)), known.size, per_node, overall, progress)
    unlisted = ~known.holds(a, b)
    a, b = np.append(known.a, a[unlisted]), np.append(known.b, b[unlisted])
    values, listed = describe(a, b), np.arange(len(a)) < len(known)

    chance = _chances(listed, rough.probability_if_unlisted(_columns(values), share))
    likely = _Sample(a, b, values, 1 / chance).select(rng.random(len(a)) < chance)
    elsewhere = ~np.isin(even.a * known.size + even.b, a * known.size + b)
    sample = likely.join(even.select(elsewhere))
    model = _fit(evidence, sample, known, share)

    probability = np.where(listed, 1.0, model.probability_if_unlisted(_columns(values), share))
    return Learnt(a, b, values, probability, _cross_validate(evidence, known, share, sample, rng))


def _own_terms(events: Events, evidence: Evidence) -> dict[str, Term]:
    """Return the terms that need no known tie: the parts of the plain score, and two that let the model adjust them."""
    return evidence.parts | {
        "log_meet": standardised(Stored(evidence.meet, np.log1p)),
        "activity": standardised(NodeSum(np.log1p(events.counts))),
    }


def _columns(values: dict[str, Array]) -> Array:
    return np.array(list(values.values())).T


def _fit(evidence: Evidence, sample: _Sample, known: KnownTies, share: float) -> BentLogistic:
    usual = np.array(
        [[group.get(name, 0.0) for name in sample.values] for group in (evidence.weights, _NETWORK_WEIGHTS)]
    )
    return fit_logistic(_columns(sample.values), known.holds(sample.a, sample.b), sample.stands_for, share, usual)


def _even_sample(known: KnownTies, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return the known ties and an even draw of other pairs, or all if they are few, with how many each stands for."""
    pairs = known.size * (known.size - 1) // 2
    drawn = rng.choice(pairs, min(pairs, _SAMPLED_PAIRS), replace=False)
    # Pair (a, b) has the number b (b - 1) / 2 + a.
    firsts = np.cumsum(np.arange(known.size))
    b = np.searchsorted(firsts, drawn, "right")
    a = drawn - firsts[b - 1]
    unlisted = ~known.holds(a, b)
    stands_for = np.repeat([1, pairs / len(drawn)], [len(known), unlisted.sum()])
    return np.append(known.a, a[unlisted]), np.append(known.b, b[unlisted]), stands_for


def _chances(listed: Array, probability: Array) -> Array:
    """Return each pair's chance to be learnt from: 1 if listed, and else half by its probability and half evenly."""
    by_probability = probability / (probability[~listed].sum() or 1)
    return np.where(listed, 1, np.minimum(_SAMPLED_PAIRS * (by_probability + 1 / len(listed)) / 2, 1))


def _cross_validate(
    evidence: Evidence, known: KnownTies, share: float, sample: _Sample, rng: np.random.Generator
) -> dict[str, float]:
    """Hide each fold of the known ties from the terms and the model, and see how it ranks among unlisted pairs.

    The sample starts with the known ties, in their order.
    """
    fold, unlisted = rng.permutation(len(known)) % FOLDS, slice(len(known), None)
    outranked = np.empty(len(known))
    for hidden in (fold == k for k in range(FOLDS)):
        shown = known.select(~hidden)
        values = sample.values | NetworkTerms(shown, evidence.contacts).at(sample.a, sample.b)
        model = _fit(evidence, replace(sample, values=values), shown, share * len(shown) / len(known))
        score = model.log_odds(_columns(values))
        outranked[hidden] = _share_below(score[: len(known)][hidden], score[unlisted], sample.stands_for[unlisted])

    plain = evidence.score(sample.values)
    auc, error = outranked.mean(), outranked.std(ddof=1) / np.sqrt(len(known))
    beats_chance = bool(auc - _CLEAR_ERRORS * error > 0.5)
    if not beats_chance:
        warnings.warn(
            f"Hidden known ties ranked no better than chance, within error (AUC {auc:.2f} ± {error:.2f}). "
            "The events may say nothing of these ties, or too few are known: do not rely on the order of the pairs.",
            FitWarning,
            stacklevel=4,
        )
    without = _share_below(plain[: len(known)], plain[unlisted], sample.stands_for[unlisted]).mean()
    return {
        "auc": float(auc),
        "auc_error": float(error),
        "auc_without_known": float(without),
        "beats_chance": beats_chance,
    }


def _share_below(scores: Array, others: Array, weights: Array) -> Array:
    """Return the weighted share of `others` below each score, where a draw counts half."""
    order = np.argsort(others)
    below = np.append(0, np.cumsum(weights[order])) / weights.sum()
    return np.mean([below[np.searchsorted(others[order], scores, side)] for side in ("left", "right")], axis=0)
