import pytest

from mstpp.cox import CoxHawkes, GaussianProcess
from tests.cox import town


@pytest.fixture(scope="session")
def fit():
    """The whole model, on a coarse grid, fitted to two nodes in the town."""
    model = CoxHawkes(time_field=GaussianProcess(20), space_field=GaussianProcess(10))
    return model.fit(town.draw(0), covariates=town.wards(), draws=300)
