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
