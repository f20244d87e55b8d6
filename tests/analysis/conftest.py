import pytest

import mstpp
from experiments import planted
from mstpp.backgrounds import Uniform


@pytest.fixture(scope="session")
def model():
    return mstpp.Hawkes.parametric(background=Uniform())


@pytest.fixture(scope="session")
def feud():
    return planted.feud(150, seed=0)


@pytest.fixture(scope="session")
def fit(model, feud):
    return model.fit(feud.events)
