import datetime
import io
import json
import pickle
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mstpp
from mstpp.cli import main
from mstpp.fitting.saving import FORMAT
from mstpp.plots import report_html
from tests.output.labels import HOSTILE
from tests.saved.make import KINDS, numbers

HERE = Path(__file__).parent
GOOD = HERE / f"format-{FORMAT}" / "parametric.npz"
KEPT = [(version, kind) for version in range(1, FORMAT + 1) for kind in KINDS if (version, kind) != (1, "multiscale")]


@pytest.mark.parametrize(("version", "kind"), KEPT)
def test_a_kept_fit_gives_the_numbers_it_had(version, kind, tmp_path):
    folder = HERE / f"format-{version}"
    fit, expected = mstpp.load(folder / f"{kind}.npz"), json.loads((folder / "numbers.json").read_text())[kind]
    assert fit.nodes == ["007", "=1+1", "José"]
    found = numbers(fit)
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-6, err_msg=name)
    assert f"{fit.branching_ratio:.0%}" in report_html(fit)

    fit.save(tmp_path / "fit.npz")
    again = mstpp.load(tmp_path)
    assert type(again) is type(fit) and numbers(again) == found
    assert (again.P != fit.P).nnz == 0 and again.parents.equals(fit.parents)


def test_a_fit_of_the_first_release_warns_of_its_q_values_even_once_saved_again(tmp_path):
    with pytest.warns(mstpp.FitWarning, match="q-values may be too small"):
        mstpp.load(HERE / "format-1" / "parametric.npz").save(tmp_path / "fit.npz")
    with pytest.warns(mstpp.FitWarning, match="q-values may be too small"):
        mstpp.load(tmp_path)
    assert not any("too small" in warning for warning in mstpp.load(GOOD).warnings)


def test_labels_come_back_exactly(tmp_path):
    fit = mstpp.load(GOOD)
    labels = [*HOSTILE, "", "a\x00", "\udc80", 7, 7.5, 2**70, True, ("a", 1), b"x", datetime.date(2024, 3, 1), "7", -1]
    for nodes in zip(*[iter(labels)] * 3, strict=True):
        replace(fit, events=replace(fit.events, nodes=nodes)).save(tmp_path / "fit.npz")
        assert repr(mstpp.load(tmp_path).nodes) == repr(list(nodes))


def packed(save=np.savez, **arrays):
    file = io.BytesIO()
    save(file, **arrays)
    return file.getvalue()


def altered(header=lambda text: text, **arrays):
    with np.load(GOOD) as file:
        parts = dict(file)
    parts["mstpp"] = np.frombuffer(header(parts["mstpp"].tobytes().decode()).encode(), np.uint8)
    return packed(**parts | arrays)


def claiming_a_terabyte():
    member, file = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(member, {"descr": "|u1", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mstpp.npy", member.getvalue())
    return file.getvalue()


BAD = {
    "empty": (lambda: b"", "not a saved fit"),
    "a table": (lambda: b"source,target\n", "not a saved fit"),
    "other arrays": (lambda: packed(K=np.eye(2)), "archive, but not a saved fit"),
    "newer": (lambda: altered(lambda text: text.replace(f'"format": {FORMAT}', '"format": 99')), "99.*Upgrade"),
    "an unknown class": (lambda: altered(lambda text: text.replace('"Exponential"', '"Other"')), "Other.*not defined"),
    "an unknown field": (lambda: altered(lambda text: text.replace('"max_lag"', '"other"')), "damaged"),
    "a short array": (lambda: altered(array_0=np.zeros(3)), "damaged"),
    "a false size": (claiming_a_terabyte, "shorter than it claims"),
    "unpacks to too much": (lambda: packed(np.savez_compressed, mstpp=np.zeros(3_000_000)), "would unpack"),
}


@pytest.mark.parametrize("name", BAD)
def test_other_files_get_a_clear_message(name, tmp_path):
    make, message = BAD[name]
    (tmp_path / "fit.npz").write_bytes(make())
    with pytest.raises(mstpp.InputError, match=message):
        mstpp.load(tmp_path / "fit.npz")


def test_a_file_cut_anywhere_is_refused(tmp_path):
    content = GOOD.read_bytes()
    for size in np.linspace(2, len(content) - 1, 40).astype(int):
        (tmp_path / "fit.npz").write_bytes(content[:size])
        with pytest.raises(mstpp.InputError, match="cut short"):
            mstpp.load(tmp_path)


def test_a_changed_byte_is_refused_or_harmless(tmp_path):
    rng, good, refused = np.random.default_rng(0), mstpp.load(GOOD), 0
    for _ in range(60):
        content = bytearray(GOOD.read_bytes())
        content[rng.integers(len(content))] ^= 0xFF
        (tmp_path / "fit.npz").write_bytes(content)
        try:
            fit = mstpp.load(tmp_path)
        except mstpp.InputError:
            refused += 1
        else:
            assert (fit.P != good.P).nnz == 0 and fit.edges.equals(good.edges)
    assert refused > 30


class Marker:
    """Unpickling this makes a file, which shows that code ran."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_loading_never_runs_code(tmp_path):
    marker = np.array([Marker(tmp_path / "ran")], object)
    for content in (pickle.dumps(marker), packed(mstpp=marker), altered(array_0=marker)):
        (tmp_path / "fit.npz").write_bytes(content)
        with pytest.raises(mstpp.InputError):
            mstpp.load(tmp_path)
    assert not (tmp_path / "ran").exists()


def test_a_command_says_so_without_a_traceback(tmp_path, capsys):
    (tmp_path / "fit.npz").write_bytes(GOOD.read_bytes()[:-100])
    with pytest.raises(SystemExit) as stopped:
        main(["motifs", str(tmp_path)])
    assert stopped.value.code == 2
    assert "cut short" in capsys.readouterr().err
