"""ORE's AMC on the barriers and TARFs of bench_smile.py. It trains on as many paths as it simulates."""

import argparse
import time

import ORE
import ore_run
from ore_run import fields, listing, parameters, tag


def _option_data(long, **terms):
    return fields(LongShort="Long" if long else "Short", **terms)


def _barrier(terms, notional, today):
    option = _option_data(True, OptionType="Call" if terms["is_up"] else "Put", Style="European", Settlement="Cash")
    level = listing("Levels", "Level", [terms["level"]])
    return "FxBarrierOption", (
        tag("OptionData", option, listing("ExerciseDates", "ExerciseDate", [terms["date"]])),
        tag("BarrierData", fields(Type="UpAndOut" if terms["is_up"] else "DownAndOut"), level, fields(Rebate=0)),
        fields(StartDate=today, Calendar="NullCalendar", FXIndex="FX-GENERIC-EUR-USD"),
        fields(BoughtCurrency="EUR", BoughtAmount=notional, SoldCurrency="USD", SoldAmount=notional * terms["strike"]),
    )


def _tarf(terms, notional, today):
    ranges = fields(RangeTo=terms["strike"], Leverage=2), fields(RangeFrom=terms["strike"], Leverage=1)
    cap = fields(Type="CumulatedProfitCapPoints") + listing("Levels", "Level", [terms["target"]])
    return "FxTaRF", (
        fields(Currency="USD", FixingAmount=notional, TargetPoints=terms["target"]),
        listing("Strikes", "Strike", [terms["strike"]]),
        tag("Underlying", fields(Type="FX", Name="GENERIC-EUR-USD")),
        tag("ScheduleData", tag("Dates", listing("Dates", "Date", terms["fixings"]))),
        tag("OptionData", _option_data(False, PayoffType="TargetExact")),
        tag("RangeBoundSet", tag("RangeBounds", *(tag("RangeBound", each) for each in ranges))),
        tag("Barriers", tag("BarrierData", cap)),
    )


def _trade(terms, notional, today):
    kind, body = (_tarf if "target" in terms else _barrier)(terms, notional, today)
    envelope = tag("Envelope", fields(CounterParty="CPTY", NettingSetId="SET"))
    return tag("Trade", fields(TradeType=kind), envelope, tag(kind + "Data", *body), id=terms["id"])


def _engines(model, samples):
    """The regression's order and the steps are those of ORE's own example of a barrier in AMC."""
    of_model = parameters(Model=model, BaseCcy="USD", EnforceBaseCcy=False, FullDynamicFx=True, FullDynamicIr=True)
    of_model += parameters(GridCoarsening="3M(1W),1Y(1M),5Y(3M)", InfModelType="JY", IrReversion=0.03)
    of_engine = parameters(Engine="MC", Samples=samples, RegressionOrder=4, TimeStepsPerYear=24, Interactive=False)
    of_engine += parameters(BootstrapTolerance=1)
    scripted = fields(Model="Generic", Engine="Generic") + tag("ModelParameters", of_model)
    delegated = fields(Model="ScriptedTrade", Engine="ScriptedTrade", ModelParameters="", EngineParameters="")
    return tag(
        "PricingEngines",
        tag("Product", scripted, tag("EngineParameters", of_engine), type="ScriptedTrade"),
        tag("Product", delegated, type="FxBarrierOption"),
    )


def run(data, terms, notional, paths, folder):
    # Options on the same dates make the case give ORE the pair's volatilities.
    as_options = [{"type": "fx_option", "foreign": "EUR", "domestic": "USD", "date": each["date"]} for each in terms]
    case = ore_run.Case(data | {"trades": as_options})
    settings = argparse.Namespace(paths=paths, amc=True, threads=1, tenor_months=3, measure="LGM")
    master = ore_run.master_xml(case, settings, folder)
    files = ore_run.market_files(case) | {
        "portfolio.xml": tag("Portfolio", *(_trade(each, notional, case.today) for each in terms)),
        "engines.xml": _engines("BlackScholes", 32),  # today's prices are not what is timed
        "amc.xml": _engines("GaussianCam", paths),
        "simulation.xml": ore_run.simulation_xml(case, settings, 1),
        "netting.xml": ore_run.netting_xml(case),
        "ore.xml": master.replace("Swap,Swaption,", "ScriptedTrade,FxTaRF,FxBarrierOption,FxGenericBarrierOption,"),
    }
    (folder / "reports").mkdir()
    for name, content in files.items():
        (folder / name).write_text(content)
    inputs = ORE.Parameters()
    inputs.fromFile(str(folder / "ore.xml"))
    cpu, app = time.process_time(), ORE.OREApp(inputs, False)
    app.run()
    cpu = time.process_time() - cpu
    app.closeLog()
    log = (folder / "reports" / "log.txt").read_text().splitlines()
    if errors := [line for line in log if line.startswith(("ALERT", "CRITICAL", "ERROR"))]:
        raise RuntimeError(f"ORE logged {len(errors)} errors, the first:\n{errors[0]}")
    xva, exposure = app.getReport("xva"), app.getReport("exposure_nettingset_SET")
    total = ore_run.column(xva, "TradeId", "String").index("")
    npv = ore_run.column(exposure, "EPE")[0] - ore_run.column(exposure, "ENE")[0]
    return {"cpu": cpu, "npv": npv, "cva": ore_run.column(xva, "CVA")[total]}
