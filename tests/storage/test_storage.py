"""Pickles. A file in stored/ is never changed: it is what users have from that release."""

import copy
import pickle
import pickletools
import subprocess
import sys
from dataclasses import dataclass

import joblib
import numpy as np
import pytest
from direct import QUADRATIC, assert_same_fit
from numpy.testing import assert_allclose
from stored_objects import FILE, objects
from stored_results import FOLDER, observed, results

import etglm
from etglm import _storage
from etglm._base.stored import restore, state_of, stored
from etglm._models.censored import e_step


def assert_observed(result, expected, number=_storage.FORMAT + 1):
    found = observed(result)
    assert found.keys() - {"residuals"} <= expected.keys() <= found.keys()  # brackets had none
    for name, values in ((name, found[name]) for name in expected):
        if name == "band" and number == 1:  # its limits ignored the smoothing bias; se stands
            assert_allclose(np.array(values)[:, :3], np.array(expected[name])[:, :3], rtol=1e-5)
            assert all(lower < density < upper for density, _, _, lower, upper in values)
            continue
        assert_allclose(values, expected[name], rtol=1e-5, atol=1e-9, err_msg=name)


def as_lapack_left_them(directions, oriented=e_step.oriented):
    """The signs that some eigenvectors happened to have when format 2's censored fit was stored.

    Round-off chose them, and they move its band by its Monte Carlo error. With them it is the same.
    """
    signs = np.array([1, 1, 1, 1, 1, -1, 1, -1, 1, -1, -1, -1, 1, -1, 1, 1])
    return oriented(directions) * np.resize(signs, len(directions))[:, None]


@pytest.fixture(scope="module")
def fresh():
    return results()


@pytest.mark.parametrize("number", range(1, _storage.FORMAT + 1))
def test_every_released_format_opens_whole(number, monkeypatch):
    if number == 2:
        monkeypatch.setattr(e_step, "oriented", as_lapack_left_them)
    opened = pickle.loads((FOLDER / f"format_{number}.pickle").read_bytes())
    if number == 1:  # that release's aic took no account of sampling weights
        weighted, then = opened["groups"]
        assert 0 < weighted.aic - then["aic"] < 0.2
        then["aic"] = weighted.aic
    if number == 2:  # its anova and pvalues gave one coefficient two p-values; pvalues stands
        logged, then = opened["logged"]
        assert 0 < logged.pvalues["scale", "sex[T.male]"] - then["tests"][1] < 2e-4
        then["tests"][1] = logged.pvalues["scale", "sex[T.male]"]
    for result, expected in opened.values():
        assert_observed(result, expected, number)
    m = opened["default"][0]
    assert "Residual deviance" in str(m.summary()) and m.gof().pvalue > 0
    assert_allclose(m.update(data=etglm.datasets.faithful()).pdf(70), m.pdf(70), rtol=0.01)


def test_pickles_and_copies_are_whole(fresh):
    for result in fresh.values():
        for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
            assert_observed(twin, observed(result))
            assert repr(twin) == repr(result)
            assert str(getattr(twin, "summary", str)()) == str(getattr(result, "summary", str)())


def test_a_pickle_names_only_its_loader(fresh):
    for result in fresh.values():
        codes = [code.name for code, _, _ in pickletools.genops(pickle.dumps(result, 5))]
        assert codes.count("STACK_GLOBAL") == 1


def test_a_pickle_holds_no_rows():
    x = np.random.default_rng(0).normal(size=200_000)
    assert len(pickle.dumps(etglm.fit(QUADRATIC, x, weights=np.abs(x)))) < x.nbytes / 20


def test_a_new_process_needs_neither_the_data_nor_the_callers_code(z):
    def square(x):
        return x * x

    class Twice(etglm.carriers.Carrier):
        def expected(self, counts, smoother):
            return smoother(smoother(counts))

    fits = [etglm.fit("~ square(x)", z, carrier=carrier) for carrier in ("kde", Twice())]
    report = "[f'{m.summary()}{m.pdf(1):.9f}{m.gof()}{m.predict([0.0])}' for m in fits]"
    script = f"import pickle, sys; fits = pickle.load(sys.stdin.buffer); print({report})"
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(fits), capture_output=True
    )
    assert done.stdout.decode().strip() == str(eval(report, {"fits": fits})), done.stderr


def test_update_after_loading_asks_for_what_was_left_out(z):
    m = etglm.fit(QUADRATIC, z, weights=np.abs(z))
    loaded = pickle.loads(pickle.dumps(m))
    with pytest.raises(ValueError, match="data="):
        loaded.update(adjust=2)
    with pytest.raises(ValueError, match="weights="):
        loaded.update(data=z)
    assert_same_fit(loaded.update(data=z, weights=np.abs(z), adjust=2), m.update(adjust=2))


def test_a_later_format_is_refused(z):
    load, (state,) = etglm.fit(QUADRATIC, z).__reduce__()
    with pytest.raises(ValueError, match="Upgrade etglm"):
        load(state | {"format": _storage.FORMAT + 1})


def test_a_fit_goes_through_joblib(z):
    m = etglm.fit(QUADRATIC, z)
    jobs = [joblib.delayed(etglm.fit)(QUADRATIC, z), joblib.delayed(m.cdf)(0.5)]
    fitted, share = joblib.Parallel(n_jobs=2)(jobs)
    assert_same_fit(fitted, m)
    assert share == pytest.approx(m.cdf(0.5))


def test_the_other_objects_survive_a_pickle_and_a_copy():
    for value in objects().values():
        for twin in (pickle.loads(pickle.dumps(value)), copy.copy(value), copy.deepcopy(value)):
            assert type(twin) is type(value) and repr(twin) == repr(value)


def test_the_other_objects_of_the_first_release_open():
    script = (
        f"import pickle; found, shown = pickle.load(open({str(FILE)!r}, 'rb'))\n"
        "assert all(repr(found[name]) == text for name, text in shown.items())"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    opened, fresh = pickle.loads(FILE.read_bytes())[0], objects()
    for name in ("carriers", "functions", "mixture"):
        assert opened[name] == fresh[name]
    assert type(opened["warning"]) is etglm.DataWarning
    assert "<table" in opened["summary"].as_html()
    assert opened["gof"].table["observed"].sum() == pytest.approx(272)


def test_a_stored_key_outlives_the_name_of_its_field():
    @stored("kept", old="new", gone=None)
    @dataclass
    class Thing:
        kept: int
        new: int

    assert state_of(Thing(1, 2)) == {"kept": 1, "old": 2}
    assert restore(Thing, {"kept": 1, "old": 2, "gone": 3}) == Thing(1, 2)
    with pytest.raises(TypeError, match="new"):
        stored("kept")(Thing)
