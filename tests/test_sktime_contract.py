import pytest
from sktime.utils.estimator_checks import check_estimator, parametrize_with_checks

from o2cp_sklearn import ConformalMultiStepForecaster

CHECKS = parametrize_with_checks(ConformalMultiStepForecaster)


@CHECKS
@pytest.mark.filterwarnings("ignore")
def test_each_of_sktimes_checks_passes(obj, test_name):
    results = check_estimator(obj, tests_to_run=test_name, verbose=False)
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_checks_pass_with_the_models_own_quantiles_too():
    model = ConformalMultiStepForecaster.create_test_instance().set_params(own_quantiles=True)
    results = check_estimator(model, verbose=False)
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_the_checks_reach_both_sets_of_parameters():
    assert len(CHECKS.args[1]) > 60
    results = check_estimator(
        ConformalMultiStepForecaster, tests_to_run="test_clone", verbose=False
    )
    assert "test_predict_interval" in [check for _, check in CHECKS.args[1]]
    assert len(results) == len(ConformalMultiStepForecaster.get_test_params()) == 2
