import pytest
from sktime.utils.estimator_checks import check_estimator

from o2cp_sklearn import ConformalMultiStepForecaster


@pytest.mark.filterwarnings("ignore")
def test_every_one_of_sktimes_checks_passes():
    assert len(ConformalMultiStepForecaster.get_test_params()) >= 2
    results = check_estimator(ConformalMultiStepForecaster, verbose=False)
    assert len(results) > 700
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}
