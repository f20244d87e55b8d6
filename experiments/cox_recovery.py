"""Does a Cox-Hawkes fit recover a known process? Run ``python -m experiments.cox_recovery [PART ...]``."""

import numpy as np
import pandas as pd
from scipy import stats

from experiments.common import output_path, print_table
from experiments.cox_common import Process, checkerboard, onto_addresses, run_parts
from mstpp._core.arrays import Array
from mstpp.cox import CoxFit, CoxHawkes
from mstpp.cox.background import CoxBackground
from mstpp.plots import cox as plots


def _truth(process: Process) -> dict[str, float]:
    return {"K": float(process.K), "time_rate": process.decay, "space_sigma": process.sigma}


def _against(fit: CoxFit, truth: dict[str, float]) -> pd.DataFrame:
    table = fit.posterior.loc[list(truth)]
    return table.assign(truth=list(truth.values()))[["truth", *table.columns]].reset_index()


def _field_correlations(fit: CoxFit, truth: CoxBackground) -> str:
    rng, node = np.random.default_rng(0), np.zeros(5000, int)
    t, xy = rng.uniform(*fit.events.window, len(node)), rng.random((len(node), 2))
    pairs: tuple[list[Array], ...] = (
        [one.intensity(node, t) for one in (truth, fit.background)],
        [one.grid.look_up(one.density, xy) for one in (truth, fit.background)],
    )
    in_time, in_space = (np.corrcoef(np.log(pair))[0, 1] for pair in pairs)
    return f"Correlation with the true log background: {in_time:.2f} in time, {in_space:.2f} in space"


def miscouridou() -> None:
    """Experiment 1 of Miscouridou et al. (2023), by NUTS and by SVI."""
    process = Process(background=110, sigma=0.05)
    background = process.draw_background(0)
    events, model = process.draw(0, background), CoxHawkes(repeat_places=False)
    fit = model.fit(events, method="nuts", chains=3, warmup=150, draws=350)
    print_table(f"Experiment 1, NUTS, {len(events)} events", _against(fit, _truth(process)))
    print(f"Divergences: {np.sum(fit.diverged)}. Largest R-hat: {max(map(np.max, fit.r_hat.values())):.3f}")
    print(_field_correlations(fit, background))
    plots.overview(fit).savefig(output_path("cox_experiment_1.png"), dpi=80)
    print_table("The same by SVI", _against(model.fit(events), _truth(process)))

    # Time rescaling: the fitted rate over the whole square, integrated between events, should be unit exponential.
    t, kernel = events.t, fit.space.sample(np.random.default_rng(0), 500)
    inside = np.array([events.region.contains(*(place + kernel).T).mean() for place in events.xy])
    triggered = fit.K[0, 0] * fit.time.integral(np.clip(t[:, None] - t, 0, fit.max_lag)) @ inside
    gaps = np.diff(fit.background.integral(events.node, t) + triggered, prepend=0)
    print(f"Kolmogorov-Smirnov p-value of the rescaled times: {stats.kstest(gaps, 'expon').pvalue:.2f}")


def manring() -> None:
    """The simulation study of Manring et al. (2025), with three covariates."""
    rng = np.random.default_rng(0)
    covariates, weights = checkerboard(rng, 10, 3), rng.normal(0, 0.3, 3)
    process = Process(background=1050, K=0.25, decay=0.5, sigma=0.05, lengths=(10, 0.1))
    background = process.draw_background(0, covariates, weights)
    fit = CoxHawkes(repeat_places=False).fit(process.draw(0, background), covariates=covariates)
    truth = _truth(process) | {f"weights[{name}]": w for name, w in zip(covariates.names, weights, strict=True)}
    print_table(f"Manring et al.'s simulation, {len(fit.events)} events", _against(fit, truth))
    print(_field_correlations(fit, background))
    plots.overview(fit).savefig(output_path("cox_simulation.png"), dpi=80)


def coverage() -> None:
    """How often the default fit's 90% intervals hold the truth, over 40 data sets."""
    process = Process(background=450)
    fits = (CoxHawkes().fit(process.draw(seed), draws=400, seed=seed) for seed in range(40))
    rows = pd.concat(_against(fit, _truth(process)).assign(converged=fit.converged, n=len(fit.events)) for fit in fits)
    rows["covered"] = (rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"])
    table = rows.groupby("parameter")[["truth", "mean", "sd", "covered", "converged"]].mean()
    table.insert(3, "sd of means", rows.groupby("parameter")["mean"].std())
    print_table(f"Coverage over 40 data sets of {rows['n'].mean():.0f} events on average", table.reset_index())


def null() -> None:
    """The triggering that is found where there is none, over 3 data sets of about 1,500 events."""
    rows = []
    for addresses, repeat_places in ((False, True), (True, True), (True, False)):
        found = []
        for seed in range(3):
            events = Process(background=1500, K=0.0).draw(seed)
            events = onto_addresses(events, 1 / 3, 100, seed) if addresses else events
            fit = CoxHawkes(repeat_places=repeat_places).fit(events, draws=400, seed=seed)
            found.append((fit.K[0, 0], fit.triggered_share))
        data = "LGCP, a third on 100 addresses" if addresses else "LGCP"
        rows.append((data, "on" if repeat_places else "off", *np.mean(found, axis=0), *np.max(found, axis=0)))
    columns = ["data", "repeat places", "mean K", "mean share", "largest K", "largest share"]
    print_table("Posterior mean triggering where there is none", pd.DataFrame(rows, columns=columns))


def network() -> None:
    """Recovery of K for 5 nodes, over 5 data sets."""
    K = 0.2 * np.eye(5) + 0.3 * np.roll(np.eye(5), 1, axis=1)
    K[0, 3], K[2, 2] = 0.15, 0.0
    process, rows = Process(background=np.array([400, 300, 300, 250, 350]), K=K, decay=2.0, sigma=0.02), []
    for seed in range(5):
        fit = CoxHawkes().fit(process.draw(seed), draws=400, seed=seed)
        edges = fit.edges[fit.edges["q_value"] < 0.05]
        true = int(np.sum(K[edges["source"], edges["target"]] > 0))
        rows.append((seed, len(fit.events), np.abs(fit.K.toarray() - K).max(), true, len(edges) - true))
    columns = ["seed", "events", "largest error of K", f"true edges found, of {np.count_nonzero(K)}", "false edges"]
    print_table("A 5-node Cox-Hawkes process; edges at q < 0.05", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    run_parts(__doc__, miscouridou, manring, coverage, null, network)
