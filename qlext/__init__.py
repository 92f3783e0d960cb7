"""FX models, their calibration and CVA for QuantLib-Python."""

from qlext._version import __version__
from qlext.engines.fx_option import AnalyticFxOptionEngine
from qlext.engines.swaption import DriftFrozenSwaptionEngine, ExactSwaptionEngine
from qlext.engines.xva.engine import CvaEngine
from qlext.engines.xva.result import CvaResult
from qlext.instruments.netting_set import Collateral, Funding, NettingSet, Trade, WrongWayRisk
from qlext.instruments.priced import Cap, Floor, FxOption, PricingResult, Swaption
from qlext.io.plots import plot
from qlext.market.credit import Credit, bootstrap_default_curve
from qlext.market.curves import bootstrap_curve
from qlext.market.market import Market
from qlext.numerics.checks import InputError, QlextWarning
from qlext.numerics.piecewise import PiecewiseConstant
from qlext.processes.cir import CirProcess
from qlext.processes.hull_white_fx import HullWhiteFxProcess
from qlext.processes.protocol import Scenarios
from qlext.processes.rates import BurrinRate, HullWhiteRate
from qlext.analysis.hedge_backtest import backtest_hedge
from qlext.analysis.hedging import simulate_hedge
from qlext.calibration.cir import calibrate_cir
from qlext.calibration.correlation import estimate_correlation, repair_correlation
from qlext.calibration.fx_smile import fx_smile_quotes
from qlext.calibration.fx_volatility import calibrate_fx_volatilities
from qlext.calibration.gaussian_rate import calibrate_burrin, calibrate_hull_white
from qlext.calibration.heston import calibrate_heston
from qlext.calibration.result import Calibration
from qlext.calibration.swaption_basket import coterminal_swaptions
from qlext.engines.cir_cap import CirCapEngine
from qlext.engines.mixed_monte_carlo import MixedMcFxEngine
from qlext.engines.plain_monte_carlo import PlainMcFxEngine
from qlext.instruments.priced import FxBarrierOption
from qlext.processes.heston_cir_cir import HestonCirCirProcess
from qlext.analysis.attribution import cva_by_trade
from qlext.analysis.cva_var import cva_var
from qlext.analysis.incremental import IncrementalCva
from qlext.analysis.ou_studies import backtest_cone, ou_bias_study, ou_diagnostics, rolling_ou
from qlext.analysis.sensitivities import cva_sensitivities
from qlext.calibration.bond_curve import calibrate_bond_curve
from qlext.calibration.ou import calibrate_gbm, calibrate_ou, calibrate_ou_to_forwards, parity_forwards
from qlext.calibration.vasicek import calibrate_vasicek
from qlext.engines.xva.analytic import AnalyticCvaEngine
from qlext.processes.fx_models import GbmFxProcess, OuFxProcess
from qlext.processes.fx_risk import FxRiskProcess
from qlext.processes.vasicek import VasicekProcess
