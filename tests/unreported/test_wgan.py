from dataclasses import astuple

import numpy as np
import pytest

from mstpp import Region
from mstpp.unreported import Parameters, correct, thin
from mstpp.unreported.process import Sample, Scene, from_point, to_point
from mstpp.unreported.streams import LENGTH, Tiling, gradient

pytest.importorskip("equinox")
pytest.importorskip("optax")
from mstpp.unreported import critic as critics

REGION = Region.box(0, 0, 60, 60)
SCENE = Scene((0.0, 8.0), None, REGION.sample, lambda rng, size, xy: np.full(size, 0.5), 0.5, starts_empty=True)
TILING = Tiling(np.array([1.0, 0.1, 0.1]), np.array([4.0, 0.6, 0.6]))
PARAMETERS = Parameters(1500.0, 0.5, 1.0, 0.125)


def new_critic():
    rng = np.random.default_rng(0)
    sample = SCENE.draw(PARAMETERS, rng).sample
    return critics.start_training(0, *TILING.pad(sample, TILING.cut(sample, rng)[:2048]))


def estimated_gradient(score, records):
    rng, found = np.random.default_rng(0), []
    for _ in range(records):
        draw = SCENE.draw(PARAMETERS, rng)
        streams = TILING.cut(draw.sample, rng)
        scores = lambda streams, draw=draw: score(*TILING.pad(draw.sample, streams))  # noqa: E731
        found.append(gradient(scores, streams, draw.everything, draw.seen, PARAMETERS, rng, 6000))
    return np.mean(found, axis=0), np.std(found, axis=0, ddof=1) / np.sqrt(records)


def differences(function, step):
    point = to_point(PARAMETERS)
    ends = [[function(from_point(point + sign * move, True)) for sign in (-1, 1)] for move in step * np.eye(4)]
    return np.diff(ends)[:, 0] / (2 * step)


def test_gradient_of_the_count_of_events_matches_theory():
    # A count has no derivative in any event's coordinates, so all of this gradient acts through counts.
    def mean_count(parameters):
        rate, a, lag, _ = astuple(parameters)
        return 0.5 * rate / (1 - a) * (8 + a * lag / (1 - a) * np.expm1(-(1 - a) * 8 / lag))

    found, error = estimated_gradient(lambda points, mask: mask.sum(axis=1), 20)
    exact = differences(mean_count, 1e-4)
    assert (np.abs(exact[:3]) > 10 * error[:3]).all()
    assert (np.abs(found - exact) < 4 * error).all()


def test_the_critics_gradient_reaches_every_parameter_and_matches_finite_differences():
    critic, state = new_critic()
    rng = np.random.default_rng(0)

    def padded(parameters):
        sample = SCENE.draw(parameters, rng).sample
        return TILING.pad(sample, TILING.cut(sample, rng))

    # A critic that has learnt to like close pairs depends on all four parameters.
    tight, loose = padded(Parameters(1500.0, 0.6, 0.3, 0.05)), padded(Parameters(3000.0, 0.1, 2.0, 0.3))
    for _ in range(10):
        chosen = rng.integers(min(len(tight[0]), len(loose[0])), size=(critics.STEPS, critics.BATCH))
        real, fake = ((points[chosen], mask[chosen]) for points, mask in (tight, loose))
        critic, state, distance = critics.train(critic, state, real, fake, rng)
    assert distance > 0

    found, error = estimated_gradient(lambda points, mask: critics.score(critic, points, mask), 6)
    slow = differences(lambda at: np.mean([critics.score(critic, *padded(at)).sum() for _ in range(3)]), 0.25)
    assert (np.abs(found) > 5 * error).all()
    np.testing.assert_allclose(found, slow, rtol=0.2, atol=0.05 * np.abs(slow).max())


def test_padding_is_never_read():
    critic, rng = new_critic()[0], np.random.default_rng(0)
    mask = (np.arange(LENGTH) < np.array([[0], [1], [5]])).astype(np.float32)
    points = rng.random((3, LENGTH, 3), np.float32)
    scores = critics.score(critic, points, mask)
    np.testing.assert_allclose(critics.score(critic, points * mask[..., None], mask), scores, rtol=1e-6)
    assert scores[0] == 0 != scores[2]


def test_streams_share_out_the_events_and_keep_precision_far_from_the_origin():
    sample = SCENE.draw(PARAMETERS, np.random.default_rng(0)).sample
    streams = TILING.cut(sample, np.random.default_rng(1))
    assert sorted(streams[streams >= 0]) == list(range(len(sample.t)))
    points = TILING.pad(sample, streams)[0]
    assert (np.abs(points) <= TILING.size / TILING.unit + 1e-4).all()
    far = Sample(sample.t + 1.7e9, sample.xy + 5e6, sample.weights)
    np.testing.assert_allclose(TILING.pad(far, streams)[0], points, atol=1e-4)


def test_training_moves_towards_the_truth_and_the_least_chi_square_wins(whole, truth):
    result = correct(thin(whole, 0.3), 0.3, method="wgan", background="uniform", starts=2, rounds=50)
    found, naive = (np.abs(np.divide(astuple(each), astuple(truth)) - 1) for each in (result.estimate, result.naive))
    assert (found[:2] < naive[:2] / 2).all()
    assert found.max() < 0.25
    best = result.starts.loc[result.starts["chi_square"].idxmin()]
    assert best["chosen"] and best["branching_ratio"] == result.estimate.branching_ratio
    assert len(result.history) == 100
