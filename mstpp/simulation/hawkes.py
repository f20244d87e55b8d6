"""Simulate a multivariate Hawkes process, from its parts or from a fit."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, Seed, spectral_radius
from mstpp.backgrounds.base import FittedBackground, counts_between
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.errors import InputError
from mstpp.events import Events, Region
from mstpp.kernels import SpaceKernel, TimeKernel
from mstpp.kernels.joint import Product
from mstpp.pairs.support import Support
from mstpp.process.cascade import check_size, expected_size, grow
from mstpp.process.conditional import Process
from mstpp.process.dispersal import Dispersal
from mstpp.process.genealogy import Genealogy
from mstpp.process.triggering import Triggering
from mstpp.simulation.result import Simulation, as_region, as_window, most_events

if TYPE_CHECKING:
    from mstpp.fitting.result import Fit

# An unstable fit is simulated only while it stays within this multiple of the data's own rate.
_RUNAWAY = 20


def simulate(
    K: Any,
    background: Any,
    time: TimeKernel,
    space: SpaceKernel | None = None,
    *,
    duration: float | None = None,
    window: tuple[float, float] | None = None,
    region: Any = None,
    nodes: Sequence[Hashable] | None = None,
    confine: bool = False,
    memory: float | str | None = None,
    seed: Seed = 0,
) -> Simulation:
    """Simulate ``lambda_v(t, s) = background_v(t, s) + sum_i K[u_i, v] * time(t - t_i) * space(s - s_i)``.

    This is Algorithm 3.3 of Yuan et al. (2019), run a generation at a time. The process starts
    with no history, and offspring after the window are left out.

    Parameters
    ----------
    K : (nodes, nodes) dense or sparse array, or a number for one node
        ``K[u, v]`` is the mean number of events of v that one event of u triggers. Its spectral
        radius must be below 1.
    background : number, (nodes,) array or FittedBackground
        Each node's background events per unit time, spread evenly over `region`.
    time, space : kernels
        With every parameter given. Without `space`, events have no places.
    duration, window : float, or (start, end)
        Give one. A duration starts at 0.
    region : Region, shapely polygon or (x_min, y_min, x_max, y_max)
        By default the unit square, or for a `FittedBackground` the events' bounding box.
    nodes : sequence, optional
        Labels in K's order. By default 0, 1, ...
    confine : bool
        Discard events outside `region`, and so their offspring. By default they are kept.
    memory : bytes, or a size such as "4GB"
        A simulation that would need more is refused. By default, half of the machine's.

    Returns
    -------
    Simulation
        The `events`, and each one's true `parent`.

    Examples
    --------
    >>> from mstpp.kernels import Exponential, Gaussian
    >>> K = [[0, 0.5], [0, 0]]  # Each event of a triggers half an event of b.
    >>> drawn = mstpp.simulate(K, 2.0, Exponential(1.0), Gaussian(0.01), duration=200, nodes=["a", "b"])
    >>> round(float((drawn.parent >= 0).mean()), 1)  # The share of events that have a parent
    0.2
    """
    K, window, region = as_matrix(K), as_window(duration, window), as_region(region)
    check_kernel("time", time, TimeKernel)
    if space is not None:
        check_kernel("space", space, SpaceKernel)
    elif region is not None:
        raise InputError("A region was given without a space kernel. Pass one, such as Gaussian(0.1), or no region.")
    labels = tuple(range(K.shape[0]) if nodes is None else nodes)
    if not len(labels) == len(set(labels)) == K.shape[0]:
        raise InputError(f"nodes must be {K.shape[0]} distinct labels, one for each row of K.")
    check_stable(K)
    if not isinstance(background, FittedBackground):
        region = None if space is None else region or Region.box(0, 0, 1, 1)
        background = FittedUniform(as_rates(background, len(labels)), window[0], region)
    if confine and region is None:
        raise InputError("confine needs a region to confine the events to. Pass region= and a space kernel.")
    triggering = Triggering(K, Dispersal((Product(time, space),), Support(), region if confine else None))
    drawn = _run(triggering, background, window, most_events(memory), None, seed)
    if region is None and drawn.xy is not None and len(drawn.t):
        region = Events.from_arrays([0, 1], [drawn.xy.min(axis=0), drawn.xy.max(axis=0)], window=(0, 1)).region
    events = Events(drawn.t, drawn.xy, drawn.node, labels, np.arange(len(drawn.t)), window, region)
    return Simulation(events, drawn.parent)


def simulate_fit(
    fit: "Fit",
    *,
    horizon: float | None = None,
    window: tuple[float, float] | None = None,
    confine: bool = False,
    memory: float | str | None = None,
    seed: Seed = 0,
) -> Simulation:
    """Simulate a fitted model, with its kernels cut at ``fit.max_lag`` and ``fit.max_distance``.

    By default this draws a new record of the fit's own window. A later window continues from the
    observed events before it. The result keeps the data's labels, region, dates and projection.

    Parameters
    ----------
    fit : Fit
    horizon : float, optional
        Simulate this long a time after the end of the data.
    window : (start, end), optional
        Or simulate this stretch, on the scale of ``fit.events.t``. Any gap between the data and its
        start is simulated too, and left out of the result.
    confine : bool
        Discard events outside the data's region, and so their offspring. A Cox-Hawkes fit always does.
    memory : bytes, or a size such as "4GB"
        A simulation that would need more is refused.

    Notes
    -----
    A fit with a spectral radius of 1 or more still has finitely many events in a window. It is
    refused once they would outnumber the observed ones, for the same length of time, 20 to 1.
    """
    return simulate_process(fit.process, horizon, window, confine, most_events(memory), seed)


def simulate_process(
    process: Process, horizon: float | None, window: tuple[float, float] | None, confine: bool, most: float, seed: Seed
) -> Simulation:
    """Do what `simulate_fit` describes, for at most `most` events."""
    data, triggering, spatial = process.events, process.triggering, process.spatial
    if horizon is not None:
        if window is not None:
            raise InputError("Give horizon or window, not both.")
        window = data.window[1], data.window[1] + as_window(horizon, None)[1]
    window = data.window if window is None else as_window(None, window)
    if window[0] < data.window[0]:
        raise InputError(f"The window {window} starts before the data's, {data.window}. Start at or after that.")
    if confine and spatial:
        triggering = replace(triggering, dispersal=replace(triggering.dispersal, region=data.region))
    start = min(window[0], data.window[1])
    last = np.searchsorted(data.t, start, side="right" if start == data.window[1] else "left")
    recent = np.arange(np.searchsorted(data.t, start - triggering.dispersal.support.max_lag), last)
    past = Genealogy.founders(data.node, data.t, process.places, data.mark).take(recent)

    radius = spectral_radius(triggering.K)
    if radius >= 1:
        most = min(most, _RUNAWAY * (len(data) + 50) * max(1, (window[1] - start) / data.duration))
    try:
        drawn = _run(triggering, process.background, (start, window[1]), most, past, seed)
    except InputError as error:
        if radius < 1:
            raise
        raise InputError(
            f"The fit is explosive (spectral radius {radius:.3g}), and its events run away in this "
            "window. Simulate a shorter time, or refit with shrinkage or a shorter max_lag."
        ) from error
    if start < window[0]:
        drawn = drawn.keep(np.flatnonzero(drawn.t >= window[0]))
    region, projection = (data.region, data.projection) if spatial else (None, None)
    rows = np.arange(len(drawn.t))
    events = Events(drawn.t, drawn.xy, drawn.node, data.nodes, rows, window, region, data.dates, projection)
    return Simulation(replace(events, timezone=data.timezone, mark=drawn.mark), drawn.parent)


def check_kernel(name: str, kernel: Any, kind: type) -> None:
    """Refuse a kernel of the wrong kind, or one that still waits for a fit to give it values."""
    if not issubclass(type(kernel), kind):
        raise InputError(f"{name} must be a {kind.__name__} from mstpp.kernels, but it is {kernel!r}.")
    if missing := [parameter for parameter, value in kernel.parameters.items() if value is None]:
        raise InputError(f"{type(kernel).__name__} has no value for {', '.join(missing)}. A simulation needs them all.")


def check_stable(K: sparse.csr_array) -> None:
    """Refuse an explosive K."""
    if (radius := spectral_radius(K)) >= 1 - 1e-12:
        raise InputError(
            f"K is explosive: its spectral radius is {radius:.4g}, so events would multiply without end. "
            "Scale K down until the radius is below 1."
        )


def _run(
    triggering: Triggering,
    background: FittedBackground,
    window: tuple[float, float],
    most: float,
    past: Genealogy | None,
    seed: Seed,
) -> Genealogy:
    nodes, region = triggering.K.shape[0], triggering.dispersal.region
    try:
        counts = counts_between(background, nodes, *window)
    except IndexError as error:
        raise InputError(f"The background has fewer nodes than K, which has {nodes}.") from error
    check_size(expected_size(triggering, counts, window[1] - window[0], most), most)
    rng = np.random.default_rng(seed)
    node, t, xy = background.sample(rng, *window)
    spatial = triggering.dispersal.spatial
    if spatial and xy is None:
        raise InputError("The background has no places, but there is a space kernel. Give it a region, or drop space.")
    if node.max(initial=0) >= nodes:
        raise InputError(f"The background has more nodes than K, which has {nodes}.")
    founders = triggering.dispersal.with_marks(rng, Genealogy.founders(node, t, xy if spatial else None))
    if region is not None and xy is not None:
        founders = founders.take(region.contains(*xy.T))
    return grow(triggering, rng, founders, window, most, past)


def as_matrix(K: Any) -> sparse.csr_array:
    """Return a checked K from a number, or from a dense or sparse matrix."""
    try:
        matrix = sparse.csr_array(K if sparse.issparse(K) else np.atleast_2d(np.asarray(K, float)), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError("K must be a square matrix of numbers. To simulate from a fit, use simulate_fit.") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"K must be square, with a row for each node, but its shape is {matrix.shape}.")
    if not (np.isfinite(matrix.data) & (matrix.data >= 0)).all():
        raise InputError("K has a negative or missing entry. Each is a mean number of offspring, so 0 or more.")
    return matrix


def as_rates(background: Any, nodes: int) -> Array:
    """Return a checked background rate for each node."""
    try:
        rates = np.broadcast_to(np.asarray(background, float), nodes).copy()
    except (TypeError, ValueError) as error:
        raise InputError(f"background must be one rate, {nodes} rates or a FittedBackground.") from error
    if not (np.isfinite(rates) & (rates >= 0)).all():
        raise InputError("A background rate is negative or missing. Each is events per unit time, so 0 or more.")
    return rates
