import pytest
import QuantLib as ql
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def today():
    """Each test starts on 2025-01-15 with no stored fixings."""
    date = ql.Date(15, 1, 2025)
    ql.Settings.instance().evaluationDate = date
    ql.IndexManager.instance().clearHistories()
    return date
