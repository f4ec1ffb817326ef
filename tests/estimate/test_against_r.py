"""Values from R 4.2.2: glm, bw.SJ(nb = 1e5), bw.nrd0 and bw.nrd, on Old Faithful."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import etglm

R = json.loads((Path(__file__).parents[1] / "reference" / "faithful_r.json").read_text())


@pytest.mark.parametrize("r", R["fits"], ids=lambda r: r["formula"])
def test_glm(r, geyser):
    options = {"bandwidth": r["bandwidth"], "bins": r["edges"], "cov_type": "delta"}
    m = etglm.fit(r["formula"], geyser[r["column"]], **options)
    for name in ("count", "carrier", "fitted"):
        assert_allclose(m.bins[name], r[name], rtol=1e-6)
    for name in ("params", "deviance", "null_deviance", "edf"):
        assert_allclose(getattr(m, name), r[name], rtol=1e-6)
    assert_allclose(m.bse, r["bse_delta"], rtol=1e-6)
    assert_allclose(m.update(cov_type="naive").bse, r["bse_naive"], rtol=1e-6)
    assert_allclose(m.glm.params, r["params"], rtol=1e-6)
    assert_allclose(m.glm.bse, r["bse_naive"], rtol=1e-6)
    assert_allclose(m.glm.deviance, r["deviance"], rtol=1e-6)


@pytest.mark.parametrize("column", R["bandwidths"])
@pytest.mark.parametrize("rule", ["sj", "silverman", "scott"])
def test_bandwidth_rules(column, rule, geyser):
    m = etglm.fit(f"{column} ~ 1", geyser, bandwidth=rule)
    assert m.bandwidth == pytest.approx(R["bandwidths"][column][rule], rel=1e-3)
