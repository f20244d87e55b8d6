"""Fit one peer to saved events. This runs in the peers' environment, which does not hold mstpp.

Usage: peer_fit.py intensify|tick EVENTS.npz RESULT.npz
"""

import sys
from time import perf_counter

import numpy as np


def main(peer: str, source: str, result: str) -> None:
    saved = np.load(source)
    t, node, decay, end = saved["t"], saved["node"], float(saved["decay"]), float(saved["end"])
    nodes = range(node.max() + 1)
    times = [t[node == k] for k in nodes]
    if peer == "intensify":
        import intensify

        kernels = [[intensify.ExponentialKernel(0.5 / len(nodes), decay) for _ in nodes] for _ in nodes]
        began = perf_counter()
        fit = intensify.MultivariateHawkes(len(nodes), 0.5, kernels).fit(times, T=end, fit_decay=False)
        seconds, K, likelihood = perf_counter() - began, fit.connectivity_matrix(), fit.log_likelihood
    else:
        from tick.hawkes import HawkesExpKern

        began = perf_counter()
        model = HawkesExpKern(decay)
        model.fit(times)
        seconds, K, likelihood = perf_counter() - began, model.adjacency, np.nan
    np.savez(result, seconds=seconds, K=np.asarray(K).T, log_likelihood=likelihood)


if __name__ == "__main__":
    main(*sys.argv[1:])
