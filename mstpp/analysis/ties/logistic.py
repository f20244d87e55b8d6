"""The chance that a pair is tied, learnt from ties that are listed and pairs that may or may not be tied.

If a random share ``c`` of the ties is listed, a pair that is tied with probability ``p`` is listed with
probability ``c p`` (Elkan and Noto 2008). The data cannot tell ``c``, so it is given.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit
from threadpoolctl import threadpool_limits

from mstpp._core.arrays import Array

# Each group of weights is drawn toward a multiple of its usual ones, and that multiple is nearly free. A few
# ties then learn little more than how far to trust each group's usual sum, and random ties learn not to.
_SD_ABOUT_USUAL, _SD_OF_MULTIPLE = 0.25, 1.0
# Mean and standard deviation. Odds tend to start flattening near even, and lose most of their slope.
_KNEE_PRIOR, _LOGIT_FLATTENING_PRIOR = (-1.0, 2.0), (1.0, 1.0)
# The search stops once no parameter moves the log posterior by more than this for each unit.
_FLAT_GRADIENT = 0.01


@dataclass(frozen=True)
class BentLogistic:
    """``logit p = x - flattening * softplus(x - knee)``, where ``x = intercept + values @ weights``.

    The terms overlap, so strong signs count for less than their sum. Past the knee, the log-odds keep
    only ``1 - flattening`` of their slope; a flattening of 1 would be a ceiling on p.
    """

    intercept: float
    weights: Array
    knee: float
    flattening: float

    def log_odds(self, values: Array) -> Array:
        """Return the log-odds of a tie for (pairs, terms) values, before it is seen whether the pair is listed."""
        linear = self.intercept + values @ self.weights
        return linear - self.flattening * np.logaddexp(0, linear - self.knee)

    def probability_if_unlisted(self, values: Array, share: float) -> Array:
        """Return ``(1 - c) p / (1 - c p)``: a pair that is not listed has missed one chance to show its tie."""
        return expit(self.log_odds(values) + np.log1p(-share))


def fit_logistic(values: Array, listed: Array, stands_for: Array, share: float, usual: Array) -> BentLogistic:
    """Return the posterior mode, from a sample in which each pair `stands_for` that many of all pairs.

    `values` is (pairs, terms). `usual` is (groups, terms), with 0 for a term outside the group.
    """
    centre = np.average(values, axis=0, weights=stands_for)
    tied = min(stands_for[listed].sum() / share / stands_for.sum(), 0.5)
    start = np.concatenate([[logit(tied), _KNEE_PRIOR[0], _LOGIT_FLATTENING_PRIOR[0]], np.zeros(len(centre))])
    arguments = (values - centre, listed, stands_for, share, usual)
    # The listed pairs hold nearly all the information. Starting from their curvature saves most steps.
    terms = values[listed] - centre
    design = np.column_stack([np.ones(len(terms)), np.zeros((len(terms), 2)), terms])
    inverse = np.linalg.inv(design.T @ design + np.eye(len(start)))
    options = {"hess_inv0": (inverse + inverse.T) / 2, "gtol": _FLAT_GRADIENT}
    # The products are too small to share between threads, which then only wait for each other.
    with threadpool_limits(1, "blas"):
        mode = minimize(negative_log_posterior, start, arguments, method="BFGS", jac=True, options=options).x
    return BentLogistic(mode[0] - centre @ mode[3:], mode[3:], mode[1], expit(mode[2]))


def negative_log_posterior(
    parameters: Array, values: Array, listed: Array, stands_for: Array, share: float, usual: Array
) -> tuple[float, Array]:
    """Return it and its gradient, at the intercept, the knee, the logit of the flattening, and the weights."""
    intercept, knee, flattening, weights = parameters[0], parameters[1], expit(parameters[2]), parameters[3:]
    linear = intercept + values @ weights
    past_knee = np.logaddexp(0, linear - knee)
    log_odds = linear - flattening * past_knee
    p = expit(log_odds)
    log_likelihood = stands_for[listed] @ log_expit(log_odds[listed])
    log_likelihood += stands_for[~listed] @ np.log1p(-share * p[~listed])

    by_log_odds = stands_for * (1 - p) * np.where(listed, -1, share * p / (1 - share * p))
    by_knee = by_log_odds * flattening * expit(linear - knee)
    by_linear = by_log_odds - by_knee
    by_flattening = -(by_log_odds @ past_knee) * flattening * (1 - flattening)
    gradient = np.concatenate([[by_linear.sum(), by_knee.sum(), by_flattening], by_linear @ values])

    offset = parameters - np.concatenate([[0, _KNEE_PRIOR[0], _LOGIT_FLATTENING_PRIOR[0]], np.zeros(len(weights))])
    covariance = _SD_OF_MULTIPLE**2 * usual.T @ usual + _SD_ABOUT_USUAL**2 * np.eye(len(weights))
    bend_variance = np.square([_KNEE_PRIOR[1], _LOGIT_FLATTENING_PRIOR[1]])
    pull = np.concatenate([[0], offset[1:3] / bend_variance, np.linalg.solve(covariance, weights)])
    return offset @ pull / 2 - log_likelihood, gradient + pull
