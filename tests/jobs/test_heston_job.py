import warnings

import numpy as np
import pytest
import QuantLib as ql
from job_files import doubts, refusal, table, write_job
from smiles import market_quotes
from support import flat, npv, schedule

import qlext
from qlext.jobs.job import load_job

HESTON = 'model.type = "heston_cir_cir"  # it takes no model.fx'
VARIANCE = qlext.CirProcess(0.008, 1.2, 0.012, 0.25)
SMILE = "pair,expiry,atm,rr25,bf25\nEURUSD,1Y,0.09,-0.01,0.003"


def job_file(folder, *lines, **tables):
    return write_job(folder, *lines, model=HESTON, **tables)


def calibrated(job):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qlext.QlextWarning)
        with load_job(job) as loaded:
            return loaded.calibrate()


@pytest.mark.parametrize("base", ["USD", "EUR"])
def test_broker_quotes_of_a_heston_smile_give_back_its_parameters_in_either_base_currency(tmp_path, base):
    true = qlext.HestonCirCirProcess(1.1, VARIANCE, 0.04, 0.02, {("spot", "variance"): -0.4})
    rows = [{"pair": "EURUSD"} | market_quotes(true, expiry)[0] for expiry in ("3M", "1Y")]
    # Seen from the euro, the variance reverts at speed - correlation x volatility, and the skew changes sign.
    speed, sign = (1.2, 1) if base == "USD" else (1.2 + 0.4 * 0.25, -1)
    lines = f"model.variance.speed = {speed}", 'model.smile.butterfly = "broker"'
    job = job_file(tmp_path, *lines, base=base, fx_smiles=table(*rows))
    assert not doubts(job)
    model = calibrated(job)
    fitted, (fit,) = model.process.variance, model.fits.values()
    assert fitted.speed == speed
    assert [fitted.x0, fitted.level * speed, fitted.volatility] == pytest.approx([0.008, 0.0144, 0.25], rel=0.015)
    assert model.process.correlation.loc["spot", "variance"] == pytest.approx(-0.4 * sign, abs=0.01)
    assert len(fit) == 10 and fit["error"].abs().max() < 2e-4


def test_caps_give_back_a_rates_volatility_and_the_fit_is_in_the_report(tmp_path, today):
    curve, start, rows = flat(0.02), ql.TARGET().advance(today, 2, ql.Days), []
    true = qlext.CirProcess(0.02, 0.1, 0.03, 0.05, curve)
    for term, strike in (("2Y", 0.02), ("5Y", 0.03)):
        leg = ql.IborLeg([1.0], schedule(start, start + ql.Period(term), "6M"), ql.Euribor6M(curve))[1:]
        price = npv(cap := qlext.Cap(leg, [strike]), qlext.CirCapEngine(true))
        vol = cap.impliedVolatility(price, curve, 0.01, 1e-10, 100, 1e-5, 0.1, ql.Normal)
        rows.append({"currency": "EUR", "index": "6M", "type": "normal", "term": term, "strike": strike, "vol": vol})
    rows.append({"currency": "USD", "type": "normal", "term": "3Y", "vol": 0.009})
    job = job_file(
        tmp_path,
        "model.variance = { x0 = 0.01, speed = 1, level = 0.01, volatility = 0.2 }",
        "model.foreign_rate = { x0 = 0.02, level = 0.03 }",
        "model.domestic_rate = { x0 = 0.04, speed = 0.0, level = 0.04 }",
        cap_vols=table(*rows),
    )
    with pytest.warns(qlext.QlextWarning, match="no correlation is given"):
        result = qlext.run_job(job)
    parameters = result.setup["model_parameters"].iloc[:, 0]
    assert parameters["foreign_rate"][["speed", "volatility"]].tolist() == pytest.approx([0.1, 0.05], rel=1e-3)
    assert parameters["domestic_rate", "volatility"] * np.sqrt(0.04) == pytest.approx(0.009, rel=0.03)
    assert {name: list(fit.index) for name, fit in result.fits.items()} == {
        "USD caps": ["3Y ATM"],
        "EUR caps": ["6M 2Y 2%", "6M 5Y 3%"],
    }


@pytest.mark.parametrize(
    ("lines", "tables", "message"),
    [
        ((), {}, "variance is missing; add it, or add EURUSD to the fx_smiles file"),
        ((), {"fx_smiles": "pair,expiry,atm\nEURUSD,1Y,0.09"}, "variance.volatility is missing"),
        ((), {"fx_smiles": f"{SMILE}\nUSDEUR,1Y,0.09,0.01,0.003"}, "both EURUSD and USDEUR"),
        (('model.smile.butterfly = "market"',), {"fx_smiles": SMILE}, "smile.butterfly is 'market'"),
        (("model.foreign_rate.x0 = 0.02",), {"fx_smiles": SMILE}, "foreign_rate.speed is missing; add it, or add EUR"),
        ((), {"fx_smiles": SMILE, "cap_vols": "currency,type,term,vol\nUSD,normal,3M,0.01"}, "row 2: a 3M cap"),
        (
            (),
            {"fx_smiles": SMILE, "cap_vols": "currency,type,term,vol,shift\nUSD,lognormal,3Y,0.2,0.01"},
            "row 2: shift is '0.01', which a lognormal row does not use",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_any_fit(tmp_path, lines, tables, message):
    assert message in refusal(job_file(tmp_path, *lines, **tables))


def test_an_unstated_kind_of_butterfly_and_unused_smiles_are_named(tmp_path):
    assert "butterflies are taken as smile strangles" in doubts(job_file(tmp_path, fx_smiles=SMILE))
    typed = "model.variance = { x0 = 0.01, speed = 1, level = 0.01, volatility = 0.2 }"
    assert "nothing in the job uses 1 quote" in doubts(job_file(tmp_path, typed, fx_smiles=SMILE))
