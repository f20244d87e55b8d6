"""The report: one HTML file that opens offline. Python prepares bounded tables, and the page draws them."""

import base64
import hashlib
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from mstpp import __version__, analysis
from mstpp._core.arrays import Seed
from mstpp.errors import InputError
from mstpp.fitting.result import Fit
from mstpp.output.attribution import attribution_section
from mstpp.output.report import data as report_data
from mstpp.output.report import posterior as report_posterior
from mstpp.output.report import text as report_text
from mstpp.output.report.chains import chains
from mstpp.output.report.checks import run_checks
from mstpp.output.report.control import control_text
from mstpp.output.report.render import page_file, render
from mstpp.output.report.scales import describe_scales, joint_kernel, mark_rows
from mstpp.output.report.ties import ties_section

_SCRIPTS = ("charts.js", "network.js", "table.js", "figures.js", "scales.js", "background.js", "chains.js")
_LIBRARIES = ("numpy", "scipy", "jax", "pandas")
_MOST_LISTED = 60


def report_html(
    fit: Fit,
    *,
    command: str | None = None,
    summary: Mapping[str, Any] | None = None,
    communities: Any = None,
    ties: pd.DataFrame | None = None,
    seed: Seed = 0,
) -> str:
    """Return the page that `mstpp fit` writes as ``report.html``. Save it as UTF-8.

    Its size is bounded: a large fit shows its surest edges and busiest nodes, and says so.

    Parameters
    ----------
    fit : Fit
    command : str, optional
        The command that reproduces the fit.
    summary : mapping, optional
        The contents of ``summary.json``, for its further warnings and scores.
    communities : (nodes,) int array, optional
        Each node's community, or -1. It colours the network and orders K.
    ties : DataFrame, optional
        The table of `analysis.ties`, just as it was returned. By default, the one without known ties.
    seed : int
        For the checks of the fit.
    """
    events, summary = fit.events, summary or {}
    groups = np.full(len(events.nodes), -1) if communities is None else np.asarray(communities)
    if groups.shape != (len(events.nodes),) or groups.dtype.kind not in "iu":
        raise InputError(f"communities must be one whole number for each of the {len(events.nodes):,} nodes.")
    checks, kernels = run_checks(fit, seed), report_data.kernels(fit)
    data = report_data.network(fit, groups) | {
        "kernels": kernels,
        "joint": joint_kernel(fit) if kernels else None,
        "timeline": report_data.timeline(fit),
        "map": report_data.event_map(fit),
        "cox": report_posterior.background(fit),
        "chains": chains(fit),
        "qq": checks.qq,
        "residuals": checks.cells,
    }
    findings = report_posterior.findings(fit)
    if "control" in summary:
        findings.insert(0, control_text(summary["control"], fit))
    script = "\n".join(map(page_file, _SCRIPTS))
    return render(
        "report.html.j2",
        fit=fit,
        events=events,
        data=data,
        checks=checks,
        by_scale=summary.get("by_scale") or describe_scales(fit, None)["by_scale"],
        marks=mark_rows(fit) if kernels else None,
        text=report_text.describe(fit, checks, kernels, findings),
        warnings=list(dict.fromkeys([*events.warnings, *fit.warnings, *summary.get("warnings", ())]))[:_MOST_LISTED],
        truth={name: score for name, score in (summary.get("truth") or {}).items() if isinstance(score, Mapping)},
        test_score=summary.get("test_log_likelihood"),
        posterior=report_posterior.parameters(fit),
        attribution=attribution_section(fit),
        ties=ties_section(fit, analysis.ties(fit) if ties is None else ties),
        command=command,
        versions={"mstpp": __version__, "Python": platform.python_version()}
        | {name: metadata.version(name) for name in _LIBRARIES},
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
