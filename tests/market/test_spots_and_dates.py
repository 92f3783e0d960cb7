import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import QuantLib as ql
from support import after, cva, flat, needs, now, npv

import qlext
from qlext.market.conventions import fx_value_date
from qlext.market.dates import evaluation_date


def lira_market(**options):
    return qlext.Market("USD", {"USD": 0.043, "TRY": 0.4}, {"USDTRY": 35.5}, **options)


@needs("1.43")
def test_a_spot_for_a_later_day_gives_quantlibs_forward_value():
    forward = ql.FxForward(1e7, ql.USDCurrency(), 4e8, ql.TRYCurrency(), after(92), False)
    expected = npv(forward, ql.DiscountingFxForwardEngine(flat(0.043), flat(0.4), ql.makeQuoteHandle(35.5)))
    process = qlext.HullWhiteFxProcess(lira_market(spot_days=2), {}, {"TRY": 0.2})
    assert cva(process, [forward], 32).npv == pytest.approx(expected, abs=1e-4)


def test_the_forward_to_each_pairs_value_date_is_its_quote():
    ql.Settings.instance().evaluationDate = ql.Date(9, 1, 2025)  # a Thursday
    curves = {"EUR": flat(0.02), "USD": flat(0.04), "TRY": flat(0.4)}
    market = qlext.Market("EUR", curves, {"EURUSD": 1.03, "USDTRY": 35.5}, spot_days={"USD/EUR": 2, "USDTRY": 1})

    def forward(foreign, domestic, date):
        growth = curves[foreign].discount(date) / curves[domestic].discount(date)
        return market.spot(foreign) / market.spot(domestic) * growth

    assert (forward("EUR", "USD", after(4)), forward("USD", "TRY", after(1))) == pytest.approx((1.03, 35.5), rel=1e-14)


@pytest.mark.parametrize(
    ("pair", "trade", "value"),
    [
        ("EURUSD", "2025-01-17", "2025-01-21"),  # Monday is a US holiday on the way
        ("EURUSD", "2025-01-16", "2025-01-21"),  # and here the day itself
        ("EURGBP", "2025-01-16", "2025-01-21"),
        ("USDJPY", "2025-01-10", "2025-01-15"),  # Monday is a holiday in Tokyo
        ("USDTZS", "2025-01-10", "2025-01-14"),
    ],
)
def test_fx_value_dates(pair, trade, value):
    ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(trade)
    assert fx_value_date(pair[:3], pair[3:], 2).ISO() == value


def test_spot_days_on_a_given_calendar():
    ql.Settings.instance().evaluationDate = ql.Date(10, 1, 2025)  # a Friday
    market = lira_market(spot_days=2, spot_calendar=ql.NullCalendar())
    assert 1 / market.spot("TRY") == pytest.approx(35.5 * flat(0.4 - 0.043).discount(after(2)), rel=1e-14)


def test_saved_and_pickled_markets_keep_their_rates(tmp_path):
    process = qlext.HullWhiteFxProcess(lira_market(spot_days=2), {}, {"TRY": 0.2})
    qlext.save_model(process, tmp_path / "model.json")
    for copy in (qlext.load_model(tmp_path / "model.json"), pickle.loads(pickle.dumps(process))):
        assert copy.market.spot("TRY") == process.market.spot("TRY") != lira_market().spot("TRY")


@pytest.mark.parametrize(
    ("spot_days", "message"),
    [
        (-1, "spot_days is -1"),
        ({"EURUSD": 2}, "no entry for EURGBP"),
        ({"EURUSD": 2, "EURGBP": 2, "USDJPY": 2}, "'USDJPY', which is not in fx_spots"),
        (2, "EURGBP spot is for a later day.*no discount curve for EUR"),
    ],
)
def test_bad_spot_days_are_refused(spot_days, message):
    with pytest.raises(qlext.InputError, match=message):
        qlext.Market("USD", {"USD": 0.04, "GBP": 0.04}, {"EURUSD": 1.03, "EURGBP": 0.84}, spot_days=spot_days)


def test_threads_each_keep_their_evaluation_date(today):
    def work(date):
        with evaluation_date(date):
            time.sleep(0.01)
            return now()

    dates = [today + days for days in (0, 1, 2, 0, 3)]
    with ThreadPoolExecutor(5) as pool:
        assert list(pool.map(work, dates)) == dates
    assert now() == today


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone stands in for midnight")
@pytest.mark.parametrize("follows_clock", [True, False])
def test_an_evaluation_date_follows_the_clock_afterwards_if_it_did_before(today, follows_clock):
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", "WEST+12")
            time.tzset()
            first = ql.Date.todaysDate()
            ql.Settings.instance().evaluationDate = ql.Date() if follows_clock else first
            with evaluation_date(today):
                patch.setenv("TZ", "EAST-12")
                time.tzset()
            assert now() == first + int(follows_clock)
    finally:
        time.tzset()
