import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone, is_outlier_detector
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    estimator_checks_generator,
)

import edgezoo
from edgezoo.demo.pump import CHANNELS, faulty_running, normal_running
from edgezoo.sklearn import AnomalyDetector

pytestmark = pytest.mark.filterwarnings("ignore::edgezoo.EdgezooWarning")
NORMAL, FAULTY = normal_running(1000), faulty_running()
SMALL = {"name": "vanilla-esn-ae", "window": 4, "units": 8}
ROW_BY_ROW = AnomalyDetector({**SMALL, "window": 1}, threshold="quantile", contamination=0.1)
NOT_FOR_A_SERIES = {
    "check_methods_sample_order_invariance": "a row's score depends on the rows before it",
    "check_methods_subset_invariance": "a row's score depends on the rows before it",
    "check_fit_idempotent": "it scores 20 rows, fewer than the first score needs",
    "check_fit2d_1feature": "it trains on 10 rows, fewer than one warm-up",
    "check_classifier_data_not_an_array": "it trains on 12 rows, fewer than one warm-up",
    "check_outliers_train": "it wants outliers among the training rows, which only `contamination` asks for",
    "check_outliers_fit_predict": "it wants outliers among the training rows, as above",
}


@pytest.fixture(scope="module")
def fitted():
    return AnomalyDetector().fit(pd.DataFrame(NORMAL.values, NORMAL.time, CHANNELS))


@pytest.mark.parametrize(
    ("estimator", "exempt"),
    [(ROW_BY_ROW, {}), (AnomalyDetector(), NOT_FOR_A_SERIES)],
    ids=["rows", "default"],
)
def test_scikit_learns_own_checks(estimator, exempt):
    """A model without memory passes them all."""
    for each, check in estimator_checks_generator(estimator):
        # That check needs a variable of the environment set before scipy is imported.
        if check.func.__name__ not in (*exempt, "check_array_api_input"):
            check(each)


def test_column_names_are_held_to_those_of_training():
    check_dataframe_column_names_consistency("AnomalyDetector", ROW_BY_ROW)


def test_outliers_are_the_detectors_alarms(fitted):
    frame = pd.DataFrame(FAULTY.values, FAULTY.time, CHANNELS)
    result, scores = fitted.detector_.score(frame), fitted.score_samples(frame)
    assert (result.alarm & (result.score < result.threshold)).any() and np.isnan(result.score[0])
    assert_array_equal(fitted.predict(frame), np.where(result.alarm, -1, 1))
    plain = ~np.isnan(result.score) & (result.alarm == (result.score > result.threshold))
    assert_array_equal(scores[plain], -result.score[plain])
    assert np.isfinite(scores).all() and is_outlier_detector(fitted)
    assert_array_equal(fitted.decision_function(frame), scores - fitted.offset_)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).score_samples(frame), scores)
    assert_array_equal(fitted.score_samples(frame[::-1]), scores[::-1])
    assert (fitted.n_features_in_, list(fitted.feature_names_in_)) == (5, CHANNELS)
    with pytest.raises(NotFittedError):
        clone(fitted).predict(frame)


def test_a_polars_table_of_two_machines_gets_a_score_for_each_row():
    one = pl.DataFrame(NORMAL.values, CHANNELS).with_columns(time=NORMAL.time)
    both = pl.concat(one.with_columns(device=pl.lit(name)) for name in "ab").sort("time", "device")
    scores = AnomalyDetector(SMALL).fit(both).score_samples(both)
    assert len(scores) == 2000 and len(set(scores)) > 900
    assert_array_equal(scores[::2], scores[1::2])


def test_a_grid_sets_nested_keys_through_a_pipeline():
    X = np.concatenate([NORMAL.values, FAULTY.values[:1600]])
    y = np.where(np.concatenate([NORMAL.labels, FAULTY.labels[:1600]]), -1, 1)
    pipeline = make_pipeline(StandardScaler(), AnomalyDetector("vanilla-esn-ae"))
    grid = {"anomalydetector__model__window": np.array([2, 8]), "anomalydetector__alarm__hold": [3]}
    folds = TimeSeriesSplit(2, test_size=800)
    search = GridSearchCV(pipeline, grid, scoring="roc_auc", cv=folds, error_score="raise").fit(X, y)
    best = search.best_estimator_[-1].detector_
    assert best.window == search.best_params_["anomalydetector__model__window"]
    assert best.config["alarm"]["hold"] == 3 and search.best_score_ > 0.8
    assert len(set(search.cv_results_["mean_test_score"])) == 2


def test_parameters_leave_the_callers_dict_alone_and_are_checked_by_fit():
    section = dict(SMALL)
    estimator = AnomalyDetector(section).set_params(model__windw=8)
    assert section == SMALL and clone(estimator).get_params()["model__windw"] == 8
    with pytest.raises(edgezoo.InputError, match="Did you mean 'window'"):
        estimator.fit(NORMAL.values)
    with pytest.raises(edgezoo.InputError, match="contamination cannot be 5"):
        AnomalyDetector(contamination=5).fit(NORMAL.values)
