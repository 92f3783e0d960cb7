"""How right the exposure of FX options, barriers and TARFs is. It takes a few minutes.

"references" compares with plain simulations that use nothing of qlext. "drift" shows how far the mean discounted
value strays from today's with random rates: on the last day before expiry it is the mean of the payoff itself.
"""

import argparse
import warnings

import measure
import numpy as np
import QuantLib as ql
from scipy.interpolate import RectBivariateSpline

import qlext

TODAY = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
SPOT, EXPIRY, DAYS = 1.1, 365, np.arange(60, 361, 60)
HAZARD, RECOVERY = 0.02, 0.4
REFERENCE_PATHS, PATHS = 2**18, 2**16
Cir = qlext.CirProcess

# Each has the variance, its correlation with the spot, the USD and EUR rates, and a down-and-out call's barrier.
# A barrier has a price by reflection where the variance is constant, or uncorrelated and without carry.
CASES = {
    "collar, positive correlation": (Cir(0.01, 2.0, 0.012, 0.2), 0.5, 0.04, 0.02, None),
    "collar, Feller ratio 0.08": (Cir(0.01, 0.7, 0.015, 0.5), -0.6, 0.04, 0.02, None),
    "collar, both": (Cir(0.01, 0.7, 0.015, 0.5), 0.5, 0.01, 0.05, None),
    "barrier 1% away, lognormal": (Cir(0.01, 1.0, 0.01, 0.0), 0.0, 0.04, 0.02, 1.089),
    "barrier 1% away, Feller ratio 0.2": (Cir(0.01, 1.0, 0.012, 0.35), 0.0, 0.03, 0.03, 1.089),
}


def call_price(variance, correlation, years):
    """A function of the variance and the log forward over the strike: Heston's undiscounted call over the strike."""
    roots, logs = np.linspace(0.0, 0.9, 61), 1.5 * np.sinh(np.linspace(-5, 5, 241)) / np.sinh(5)
    nodes = np.linspace(0.0, 1.0, 6001)[1:] - 1 / 12000
    u, weights = 3000 * nodes**2, nodes
    z, squared = 0.5 + 1j * u, max(variance.volatility, 1e-4) ** 2
    drift = variance.speed - correlation * variance.volatility * z
    root = np.sqrt(drift**2 + squared * (u**2 + 0.25))
    ratio, decay = (drift - root) / (drift + root), np.exp(-root * years)
    constant = (
        variance.speed * variance.level * ((drift - root) * years - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
    )
    transform = np.exp((constant + np.outer(roots**2, (drift - root) * (1 - decay) / (1 - ratio * decay))) / squared)
    integral = ((transform * weights / (u**2 + 0.25)) @ np.exp(1j * np.outer(u, logs))).real / np.pi
    spline = RectBivariateSpline(roots, logs, np.exp(logs) - np.exp(logs / 2) * integral)
    return lambda v, log_forward: spline.ev(np.sqrt(v), log_forward)


def reference(variance, correlation, usd, eur, barrier):
    """Discounted EPE and 95% PFE, from exact steps of the variance."""
    rng, step = np.random.default_rng(1), 2 if barrier else 4
    length, speed, volatility = step / 365, variance.speed, variance.volatility
    v, x = np.full(REFERENCE_PATHS, variance.x0), np.full(REFERENCE_PATHS, np.log(SPOT))
    is_alive, profile = np.ones(REFERENCE_PATHS, bool), []
    for day in range(step, DAYS[-1] + 1, step):
        new, shock = v, 0.0
        if volatility:
            scale = volatility**2 * -np.expm1(-speed * length) / (4 * speed)
            new = scale * rng.noncentral_chisquare(2 * variance.feller_ratio, v * np.exp(-speed * length) / scale)
            shock = (new - v - speed * (variance.level - (v + new) / 2) * length) / volatility
        area = (v + new) / 2 * length
        own = np.sqrt((1 - correlation**2) * area) * rng.standard_normal(len(x))
        moved = x + (usd - eur) * length - area / 2 + correlation * shock + own
        if barrier:
            distances = np.maximum(x - np.log(barrier), 0) * np.maximum(moved - np.log(barrier), 0)
            is_alive &= rng.random(len(x)) > np.exp(-2 * distances / np.maximum(area, 1e-30))
        v, x = new, moved
        if day in DAYS:
            exposure = np.maximum(book_value(variance, correlation, usd, eur, barrier, day, v, x, is_alive), 0)
            profile.append((np.exp(-usd * day / 365) * exposure.mean(), np.quantile(exposure, 0.95)))
    return np.array(profile).T


def book_value(variance, correlation, usd, eur, barrier, day, v, x, is_alive):
    """A bought put at 1.05 and a sold call at 1.2, or a down-and-out call at 1.1."""
    years = (EXPIRY - day) / 365
    price, carry, discount = call_price(variance, correlation, years), (usd - eur) * years, np.exp(-usd * years)

    def call(strike, log_spot):
        return discount * strike * price(v, log_spot + carry - np.log(strike))

    if barrier is None:
        return call(1.05, x) - discount * (np.exp(x + carry) - 1.05) - call(1.2, x)
    power = 1 - 2 * (usd - eur) / variance.level
    return is_alive * (call(1.1, x) - (np.exp(x) / barrier) ** power * call(1.1, 2 * np.log(barrier) - x))


def terms(kind, strike, days):
    return ql.PlainVanillaPayoff(kind, strike), ql.EuropeanExercise(TODAY + days)


def on_days(process, trades, days, paths=PATHS):
    credit = qlext.Credit(ql.FlatHazardRate(TODAY, ql.makeQuoteHandle(HAZARD), ql.Actual365Fixed()), RECOVERY)
    engine = qlext.CvaEngine(process, paths, grid=[TODAY + int(day) for day in days], bucket_rule="right")
    return engine.calculate(qlext.NettingSet(trades, credit))


def references():
    rows, defaults = {}, -np.diff(np.exp(-HAZARD * np.append(0, DAYS) / 365))
    for name, (variance, correlation, usd, eur, barrier) in CASES.items():
        epe, pfe = reference(variance, correlation, usd, eur, barrier)
        process = qlext.HestonCirCirProcess(
            SPOT, variance, usd, eur, {("spot", "variance"): correlation}, pair="EURUSD"
        )
        if not variance.is_random:
            process = qlext.HullWhiteFxProcess(process.market, fx_volatilities={"EUR": variance.x0**0.5})
        trades = [qlext.FxOption(*terms(-1, 1.05, EXPIRY)), qlext.Trade(qlext.FxOption(*terms(1, 1.2, EXPIRY)), -1)]
        if barrier:
            trades = [qlext.FxBarrierOption(ql.Barrier.DownOut, barrier, 0.0, *terms(1, 1.1, EXPIRY))]
        result = on_days(process, trades, DAYS, REFERENCE_PATHS // 2)
        rows[name] = {
            "CVA off, %": 100 * (result.cva / ((1 - RECOVERY) * defaults @ epe) - 1),
            "its error, %": 100 * result.cva_error / result.cva,
            "worst PFE, % of peak": 100 * np.abs(result.profile["pfe_95"].iloc[1:] - pfe).max() / pfe.max(),
        }
    measure.show("Against plain simulations", rows)


def processes():
    market = qlext.Market("USD", {"USD": 0.04, "EUR": 0.02}, {"EURUSD": SPOT})
    rates = {"USD": qlext.HullWhiteRate(0.01, 0.012), "EUR": qlext.HullWhiteRate(0.2, 0.012)}
    gaussian = {("IR:USD", "IR:EUR"): 0.3, ("IR:USD", "FX:EUR"): 0.4, ("IR:EUR", "FX:EUR"): -0.3}
    cir = Cir(0.04, 0.2, 0.04, 0.06, 0.04), Cir(0.02, 0.3, 0.025, 0.06, 0.02)
    correlation = {
        ("spot", "variance"): -0.4,
        ("spot", "domestic_rate"): -0.3,
        ("spot", "foreign_rate"): 0.3,
        ("domestic_rate", "foreign_rate"): 0.4,
        ("variance", "domestic_rate"): 0.2,
    }
    return {
        "Hull-White": qlext.HullWhiteFxProcess(market, rates, {"EUR": 0.1}, gaussian),
        "Heston-CIR-CIR": qlext.HestonCirCirProcess(SPOT, Cir(0.007, 1, 0.009, 0.25), *cir, correlation, pair="EURUSD"),
    }


def contracts(days):
    forward, move = SPOT * np.exp(0.02 * days / 365), np.exp(0.1 * np.sqrt(days / 365))
    fixings = [TODAY + days * number // 12 for number in range(1, 13)]
    return {
        "call at the money": qlext.FxOption(*terms(1, forward, days)),
        "up-and-out call": qlext.FxBarrierOption(ql.Barrier.UpOut, forward * move**1.3, 0.0, *terms(1, SPOT, days)),
        "no-touch 2% away": qlext.FxTouchOption("no-touch", TODAY + days, barrier_lo=0.98 * SPOT),
        "double no-touch": qlext.FxTouchOption(
            "no-touch", TODAY + days, barrier_lo=SPOT / move, barrier_hi=forward * move
        ),
        "TARF's gains": qlext.FxTarf(fixings, forward, 2 * (move - 1), leverage=0.0, payment_dates=fixings[-1:] * 12),
    }


def drift():
    rows = {}
    for name, process in processes().items():
        for years in (2, 5):
            for label, contract in contracts(days := 365 * years).items():
                result = on_days(process, [contract], [days // 4, days // 2, days - 1], PATHS // 2)
                profile = 100 * result.profile.iloc[1:].filter(like="discounted_epe") / result.npv
                moves = dict(zip(("1/4", "1/2", "expiry"), profile["discounted_epe"] - 100, strict=True))
                rows[f"{name}, {years}Y {label}"] = moves | {"error": profile["discounted_epe_error"].iloc[-1]}
    measure.show("The mean discounted value less today's, in %", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("references", "drift"))
    part = parser.parse_args().part
    warnings.filterwarnings("ignore", "grid ends on")
    for study in (references, drift):
        if part in (None, study.__name__):
            study()
