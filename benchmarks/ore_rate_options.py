"""ORE's CVA of a capped swap, a FRA, an averaged swap and a Bermudan in one netting set, on the market of case a.

It takes the options of ore_run.py, and needs --amc, which values the options under the simulation's own model:

    python benchmarks/ore_rate_options.py benchmarks/cases/a_eur_swap.json --amc --out FOLDER --seeds 8 \
        --paths 16384 --training-paths 65536

tests/engines/test_rate_options.py builds the same trades in QuantLib.
"""

from unittest import mock

import ore_run
from ore_run import fields, listing, parameters, tag

_market_files, _engines_xml, _simulation_xml = ore_run.market_files, ore_run.engines_xml, ore_run.simulation_xml


def trade(kind, name, *body):
    envelope = tag("Envelope", fields(CounterParty="CPTY", NettingSetId="SET"))
    return tag("Trade", fields(TradeType=kind), envelope, tag(kind + "Data", *body), id=name)


def trades_xml(case, swap):
    """In place of the case's one swap, whose legs they vary."""
    fixed, floating = swap["legs"]
    index = case.ore_index[floating["index"]]

    def leg(terms, **changes):
        return ore_run.leg_xml(case, terms | changes)

    capped = leg(floating).replace("</FloatingLegData>", listing("Caps", "Cap", [0.045]) + "</FloatingLegData>")
    five_years = {"end": "2029-03-15", "notional": 5e6}
    averaged = leg(floating, **five_years, tenor="3M", pay=True).replace(index, "EUR-CASEON")
    averaged = averaged.replace(fields(IsInArrears=False, FixingDays=2), fields(IsAveraged=True, FixingDays=0))
    forward = {"start": "2026-03-15", "notional": 5e6}
    option = tag(
        "OptionData",
        fields(LongShort="Long", OptionType="Call", Style="Bermudan", Settlement="Physical", PayOffAtExpiry=False),
        listing("ExerciseDates", "ExerciseDate", [f"{year}-03-11" for year in range(2026, 2034)]),
    )
    fra = fields(
        StartDate="2026-06-15", EndDate="2026-12-15", Currency="EUR", Index=index, LongShort="Long", Strike=0.028
    )
    return "".join(
        [
            trade("Swap", "capped", leg(fixed, rate=0.027), capped),
            trade("ForwardRateAgreement", "fra", fra, fields(Notional=5e7)),
            trade("Swap", "averaged", leg(fixed, **five_years, rate=0.026, pay=False), averaged),
            trade("Swaption", "bermudan", option, leg(fixed, **forward), leg(floating, **forward)),
        ]
    )


def market_files(case):
    """ORE builds a capped leg only if there is a surface of volatilities. The exposure does not use it."""
    files = _market_files(case)
    surface = fields(
        CurveId="EUR",
        CurveDescription="",
        VolatilityType="Normal",
        Extrapolation="Flat",
        IncludeAtm=False,
        DayCounter="A365",
        Calendar="NullCalendar",
        BusinessDayConvention="Following",
        Tenors="1Y,50Y",
        Strikes="0.01,0.05",
        Index=case.ore_index["EUR-6M"],
        DiscountCurve="Yield/EUR/EURdiscount",
        InputType="OptionletVolatilities",
    )
    for tenor in ("1Y", "50Y"):
        for strike in (0.01, 0.05):
            files["quotes.txt"] += f"{case.today} CAPFLOOR/RATE_NVOL/EUR/{tenor}/6M/0/0/{strike} 0.0083\n"
    curves = tag("CapFloorVolatilities", tag("CapFloorVolatility", surface))
    files["curves.xml"] = appended(files["curves.xml"], curves)
    listed = tag("CapFloorVolatility", "CapFloorVolatility/EUR/EUR", key="EUR")
    files["market.xml"] = appended(files["market.xml"], tag("CapFloorVolatilities", listed, id="default"))
    return files


def engines_xml(case, amc_paths=0):
    engines = _engines_xml(case, amc_paths).replace("EuropeanSwaption", "BermudanSwaption")
    engines = engines.replace(
        parameters(**{"Training.BasisFunctionOrder": 4}), parameters(**{"Training.BasisFunctionOrder": 8})
    )
    capped = fields(Model="BlackOrBachelier", Engine="BlackIborCouponPricer") + tag("ModelParameters")
    timing = tag("EngineParameters", parameters(TimingAdjustment="Black76", Correlation=1))
    return appended(engines, tag("Product", capped, timing, type="CapFlooredIborLeg"))


def simulation_xml(case, args, seed):
    case.swaption_ccys = ["EUR"]
    return _simulation_xml(case, args, seed)


def appended(document, element):
    head, end, tail = document.rpartition("</")
    return head + element + end + tail


if __name__ == "__main__":
    changes = {"market_files": market_files, "engines_xml": engines_xml, "simulation_xml": simulation_xml}
    with mock.patch.multiple(ore_run, trade_xml=trades_xml, **changes):
        ore_run.main()
