from dataclasses import replace

import numpy as np
import pytest

import mstpp
from experiments import planted
from mstpp import InputError, analysis, graph
from mstpp.analysis.refitting import _on_the_clock
from mstpp.backgrounds import Uniform
from mstpp.cox import CoxHawkes, GaussianProcess
from mstpp.fitting.bayesian.model import BayesianHawkes

pytestmark = pytest.mark.filterwarnings("ignore::mstpp.FitWarning")


def test_only_the_model_null_accepts_a_plain_process(model):
    fit = model.fit(planted.plain(150, seed=0))
    degree, ordered, own = (
        analysis.motifs(fit, null=null, samples=19).set_index("motif") for null in ("degree", "ordered", "model")
    )
    assert degree.z["feed_forward"] > ordered.z["feed_forward"] > 10
    assert own.z.abs().max() < 3
    assert own["count"].to_dict() == graph.count_motifs(analysis.event_network(fit).adjacency)


def test_the_model_null_finds_a_few_prolific_parents(model):
    table = analysis.motifs(model.fit(planted.few_parents(150, seed=0)), samples=19).set_index("motif")
    assert table.z["out_star"] > 5 and table.p_value["out_star"] == 1 / 20


@pytest.mark.parametrize("null", ["model", "ordered"])
def test_sweep_and_no_variance(fit, null):
    table = analysis.motifs(fit, threshold=[0.01, 0.6], null=null, samples=3)
    assert table.threshold.tolist() == [0.01] * 4 + [0.6] * 4 and not table.z.isna().any()
    impossible = table.query("threshold == 0.6 and motif == 'in_star'").iloc[0]
    assert (impossible["count"], impossible.z, impossible.p_value) == (0, 0, 1) and "no variance" in impossible.note


@pytest.mark.parametrize("kind", ["temporal", "histogram", "bayesian", "cox", "known"])
def test_the_model_null_works_on_every_saved_fit(kind, model, tmp_path):
    events = planted.plain(60, seed=1)
    if kind == "known":
        fit = mstpp.Fit.from_parameters(events, [[0.5]], planted.TIME, planted.SPACE, model.fit(events).background)
    elif kind == "cox":
        pytest.importorskip("numpyro")
        fit = CoxHawkes(time_field=GaussianProcess(6), space_field=GaussianProcess(4)).fit(events, draws=8)
    else:
        fit = {
            "temporal": mstpp.Hawkes.temporal(),
            "histogram": mstpp.Hawkes(),
            "bayesian": BayesianHawkes(background=Uniform(), draws=30, warmup=10),
        }[kind].fit(events)
    fit.save(tmp_path / "fit.npz")
    chain = analysis.motifs(mstpp.load(tmp_path / "fit.npz"), threshold=0.03, samples=4).iloc[2]
    assert chain.null_sd > 0 and 0.3 < chain.null_mean / chain["count"] < 3


def test_samples_share_the_datas_clock(feud):
    data = replace(feud.events, t=np.floor(feud.events.t))
    sample = _on_the_clock(feud, data)
    assert sample.clock == data.clock and (np.diff(sample.t) >= 0).all() and len(sample) > 0.97 * len(data)


@pytest.mark.parametrize("setting", [{"threshold": []}, {"threshold": 2}, {"null": "shuffle"}, {"samples": 1}])
def test_bad_settings(fit, setting):
    with pytest.raises(InputError):
        analysis.motifs(fit, **setting)
