"""The Wasserstein GAN of Das et al. (2025), whose generator is the exact simulator followed by thinning."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp._core.machine import thread_map
from mstpp.events import Events
from mstpp.unreported import critic as critics
from mstpp.unreported.process import Parameters, Sample, Scene, from_point, limits, to_point
from mstpp.unreported.streams import Tiling, gradient

_GENERATOR_STREAMS = 256
_LOSSES = 768
_EXAMPLES = 2048
_WARM_UP = 8
_STEP = 0.06
_EVENTS_A_ROUND = 8000
_GAP_BINS = 20
_GAP_RECORDS = 5


class Trained(NamedTuple):
    estimate: Parameters
    scene: Scene
    converged: bool
    starts: pd.DataFrame
    history: pd.DataFrame


@dataclass(frozen=True, eq=False)
class _Game:
    data: Sample
    scene: Scene
    tiling: Tiling
    low: Array
    high: Array
    tell: Callable[[], None]

    def play(self, start: Array, rounds: int, rng: np.random.Generator) -> Array:
        """Train one critic against one generator. Return each round's point and Wasserstein distance."""
        examples = rng.choice(self.tiling.cut(self.data, rng), _EXAMPLES)
        critic, state = critics.start_training(int(rng.integers(1 << 31)), *self.tiling.pad(self.data, examples))
        point, power, path = np.clip(start, self.low, self.high), np.zeros(4), []
        for done in range(-_WARM_UP, rounds):
            parameters, (real, window) = from_point(point, self.scene.spatial), self._stretch(rng, point)
            draw = self.scene.draw(parameters, rng, window)
            ours, theirs = self.tiling.cut(draw.sample, rng), self.tiling.cut(real, rng)
            boxes = max(len(ours), len(theirs), 1)
            batches = self._batches(real, theirs, boxes, rng), self._batches(draw.sample, ours, boxes, rng)
            critic, state, distance = critics.train(critic, state, *batches, rng)
            if done < 0:
                continue

            def score(streams: Array, critic: Any = critic, sample: Sample = draw.sample) -> Array:
                return critics.score(critic, *self.tiling.pad(sample, streams))

            some = ours[rng.permutation(len(ours))[:_GENERATOR_STREAMS]]
            slope = gradient(score, some, draw.everything, draw.seen, parameters, rng, _LOSSES)
            # Adam with no momentum, which would feed the circling that adversarial training is prone to.
            power = 0.95 * power + 0.05 * slope**2
            size = _STEP * 0.1 ** (done / rounds)
            step = size * slope / (np.sqrt(power / (1 - 0.95 ** (done + 1))) + 1e-12)
            point = np.clip(point + step, self.low, self.high)
            path.append([*point, distance])
            self.tell()
        return np.array(path)

    def chi_square(self, parameters: Parameters, seed: int) -> float:
        """Compare the histograms of times between events, in real and generated streams (section 3.1.1)."""
        rng, edges = np.random.default_rng(seed), np.linspace(0, self.tiling.size[0], _GAP_BINS + 1)
        real, fake = np.zeros((2, _GAP_BINS))
        for _ in range(_GAP_RECORDS):
            for counts, sample in ((real, self.data), (fake, self.scene.draw(parameters, rng).sample)):
                counts += np.histogram(self.tiling.gaps(sample, rng), edges)[0] / _GAP_RECORDS
        return float(np.sum((real - fake) ** 2 / np.maximum(real + fake, 1e-9)))

    def _stretch(self, rng: np.random.Generator, point: Array) -> tuple[Sample, tuple[float, float]]:
        """Choose a part of the record, so that a round's cost does not grow with the record's length."""
        (first, last), (t, xy, weights) = self.scene.window, self.data
        length = max(self.scene.duration * _EVENTS_A_ROUND / len(t), 4 * self.tiling.size[0], 4 * np.exp(point[2]))
        parts = max(1, int(self.scene.duration / length))
        start, end = np.linspace(first, last, parts + 1)[rng.integers(parts) + np.arange(2)]
        run = slice(np.searchsorted(t, start), np.searchsorted(t, end, side="right"))
        return Sample(t[run], None if xy is None else xy[run], weights[run]), (start, end)

    def _batches(self, sample: Sample, streams: Array, boxes: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw batches from `boxes` boxes. The side with fewer streams has more empty boxes, and must show them."""
        streams = np.pad(streams, ((0, boxes - len(streams)), (0, 0)), constant_values=-1)
        wanted = critics.STEPS * critics.BATCH
        points, mask = self.tiling.pad(sample, streams[np.resize(rng.permutation(boxes), wanted)])
        return points.reshape(critics.STEPS, critics.BATCH, -1, 3), mask.reshape(critics.STEPS, critics.BATCH, -1)


def train_wgan(
    events: Events,
    data: Sample,
    scene: Scene,
    naive: Parameters,
    starts: int,
    rounds: int,
    rng: np.random.Generator,
    tell: Callable[[], None],
) -> Trained:
    """Train from several starts about the `naive` estimate, and keep the one with the least chi-square."""
    guess = replace(naive, branching_ratio=float(np.clip(naive.branching_ratio, 0.05, 0.9)))
    scene = scene.settled(data, guess)
    game = _Game(data, scene, Tiling.suited_to(data, guess, scene.duration), *limits(events), tell)
    points = np.tile(to_point(guess), (starts, 1))
    points[:, 0] = np.log(data.weights.sum() / scene.duration / scene.visible_share())
    # The first start is the naive one. Thinning hides triggering, so the others have larger families.
    points[1:, 1] += np.linspace(0, 1, starts)[1:]
    points[1:, 2:] += rng.uniform(-0.5, 0.5, (starts - 1, 2))
    paths = list(thread_map(lambda job: game.play(job[0], rounds, job[1]), zip(points, rng.spawn(starts), strict=True)))

    # The two players circle the solution, so its best estimate is the mean of the later rounds.
    ends = [from_point(path[rounds // 2 :, :4].mean(axis=0), scene.spatial) for path in paths]
    seed = int(rng.integers(1 << 31))
    distances = list(thread_map(lambda end: game.chi_square(end, seed), ends))
    best = int(np.argmin(distances))
    table = pd.DataFrame([{"start": k, **asdict(end)} for k, end in enumerate(ends)])
    table = table.assign(chi_square=distances, chosen=table["start"] == best)
    history = pd.DataFrame(
        {"start": k, "round": done, **asdict(from_point(row[:4], scene.spatial)), "wasserstein": row[4]}
        for k, path in enumerate(paths)
        for done, row in enumerate(path)
    )
    third, fourth = np.array_split(paths[best][rounds // 2 :, :4], 2)
    converged = rounds >= 40 and bool(np.abs(third.mean(axis=0) - fourth.mean(axis=0)).max() < 0.1)
    return Trained(ends[best], scene, converged, table, history)
