"""Files as people save them give the clean result, or a message that names the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from o2cp_sklearn import TableCalibrator

from .helpers import BOUNDS, tables, walks, wrap
from .read_files import calibrated

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def dated(freq, rows=30):
    dates, both = pd.date_range("2021", periods=rows + 3, freq=freq), tables(100 + walks(2, rows))
    y, forecasts = (
        each.assign(unique_id=each.unique_id.map("{:03}".format), ds=dates[each.ds])
        for each in both
    )
    return y, forecasts.assign(cutoff=dates[forecasts.cutoff]).drop(columns="y")


def with_dates(table, change):
    return table.assign(**{c: change(table[c]) for c in ("ds", "cutoff") if c in table})


def month_first(dates):
    """As a spreadsheet reads day-first text: month-first wherever it can."""
    return pd.to_datetime(dates.dt.strftime("%d/%m/%Y"), format="mixed")


def excel_days(dates):
    return (dates - pd.Timestamp("1899-12-30")).dt.days


SAVED = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "with its index": lambda table, path: table.to_csv(path),
    "trailing commas": lambda table, path: table.to_csv(path, index=False, lineterminator=",\n"),
    "upper case": lambda table, path: table.rename(columns=str.upper).to_csv(path, index=False),
    "padded": lambda table, path: table.rename(columns=" {} ".format).to_csv(path, index=False),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_saved_file_gives_the_clean_result(how, tmp_path):
    paths = [tmp_path / f"{i}.{'xlsx' if how == 'xlsx' else 'csv'}" for i in range(2)]
    for table, path in zip(dated("MS"), paths, strict=True):
        SAVED[how](table, path)
    assert_allclose(calibrated(*paths).iloc[:, 1:], TableCalibrator().run(*dated("MS"))[BOUNDS])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sep": ";"}, "another separator"),
        ({"decimal": ","}, "comma means.*decimal"),
        ({"date_format": "%d/%m/%Y"}, "ISO text.*format"),
    ],
)
def test_a_file_that_read_csv_gets_wrong_is_named(options, cause, tmp_path):
    y, forecasts = dated("MS")
    y.to_csv(tmp_path / "y.csv", index=False)
    forecasts.to_csv(tmp_path / "forecasts.csv", index=False, **options)
    with pytest.raises(ValueError, match=cause):
        calibrated(tmp_path / "y.csv", tmp_path / "forecasts.csv")


def table_door(y, forecasts):
    return TableCalibrator().run(y, forecasts)


def estimator_door(y, forecasts):
    return wrap().fit(y[y.unique_id == "000"].set_index("ds").y)


@pytest.mark.parametrize("door", [table_door, estimator_door])
class TestMangledDates:
    @pytest.mark.parametrize(("freq", "rows"), [("MS", 30), ("QS", 30), ("W", 60), ("D", 365)])
    def test_day_first_parsed_month_first(self, door, freq, rows):
        with pytest.raises(ValueError, match=r"day-first.*dayfirst=True"):
            door(*(with_dates(table, month_first) for table in dated(freq, rows)))

    @pytest.mark.parametrize("pattern", ["%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"])
    @pytest.mark.parametrize("freq", ["h", "D"])
    def test_integers_with_the_hour(self, door, pattern, freq):
        def stamps(dates):
            return dates.dt.strftime(pattern).astype("int64")

        with pytest.raises(ValueError, match=f"to_datetime.*format='{pattern}'"):
            door(*(with_dates(table, stamps) for table in dated(freq, 20)))

    def test_excels_day_numbers(self, door):
        with pytest.raises(ValueError, match="Excel's day numbers"):
            door(*(with_dates(table, excel_days) for table in dated("MS")))
        with pytest.warns(UserWarning, match="Excel's day numbers"):
            door(*(with_dates(table, excel_days) for table in dated("D")))


def test_tonights_date_parsed_month_first():
    (y, forecasts), calibrator = dated("D", 32), TableCalibrator()
    calibrator.run(y[y.ds < "2021-02"], forecasts[forecasts.cutoff < "2021-02"])
    model = wrap().fit(y[y.ds < "2021-02"].set_index(["unique_id", "ds"]))
    on_time = y[y.ds == "2021-02-01"]
    calibrator.run(on_time, forecasts[:0])
    model.update(on_time.set_index(["unique_id", "ds"]))
    for day in ("2021-02-02", "2021-03-02"):  # the second is 3 February
        tonight = on_time.assign(ds=pd.Timestamp(day))
        calls = (
            (calibrator.run, tonight, forecasts[:0]),
            (model.update, tonight.set_index(["unique_id", "ds"])),
        )
        for call, *arguments in calls:
            if day == "2021-02-02":
                call(*arguments)
                continue
            with pytest.raises(ValueError, match=r"2021-03-02.*day-first.*dayfirst"):
                call(*arguments)


def test_ids_that_do_not_match_are_named_by_both_doors():
    y, forecasts = dated("D")
    with pytest.warns(UserWarning, match="'1' and '001'"):
        TableCalibrator().run(y, forecasts.replace({"unique_id": {"001": "1"}}))
    last, keys = y.ds == y.ds.max(), ["unique_id", "ds"]
    with pytest.warns(UserWarning, match="0 and '000'"):
        wrap().fit(y[~last].set_index(keys)).update(
            y[last].astype({"unique_id": int}).set_index(keys)
        )


def test_business_hours_before_the_first_date():
    y, forecasts = dated("bh", 40)
    calibrator, first = TableCalibrator(freq="bh"), (y.unique_id == "000") & (y.index > 20)
    calibrator.run(y[first], forecasts[forecasts.unique_id == "000"].tail(3))
    both = y[y.unique_id == "001"], forecasts.tail(3)
    with pytest.warns(UserWarning, match="Most ids in y are new"):
        got = calibrator.run(*both)
    assert_allclose(got[BOUNDS], TableCalibrator(freq="bh").run(*both)[BOUNDS])


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("ids", [str, int])
def test_empty_rows_pass_through(library, ids, tmp_path):
    clean = [table.astype({"unique_id": int}) for table in dated("MS")]
    if ids is str:
        clean = [table.assign(unique_id=table.unique_id.map("s{}".format)) for table in clean]
    for name, table in zip("yf", clean, strict=True):
        head, *lines = table.to_csv(index=False).splitlines()
        empty = "," * head.count(",")
        (tmp_path / name).write_text("\n".join([head, empty, *lines, empty, empty]))
    calibrator = TableCalibrator()
    got = calibrator.run(*(library.read_csv(tmp_path / name) for name in "yf"))["m-hi-90"]
    expected = TableCalibrator().run(*clean)["m-hi-90"]
    assert_allclose(got.to_numpy(), [np.nan, *expected, np.nan, np.nan])
    assert {*map(repr, calibrator.diagnose().unique_id)} == {*map(repr, clean[0].unique_id)}
    with pytest.raises(ValueError, match=r"row 3: ds is NaT, but every row needs one"):
        TableCalibrator().run(clean[0], clean[1].assign(ds=clean[1].ds.mask(clean[1].index == 3)))


@pytest.mark.parametrize("typed", ["zürich 1", "Zu\u0308rich 1", "Zürich\u00a01", " Zürich  1"])
@pytest.mark.parametrize("night", [0, 1])
def test_an_id_that_is_typed_in_two_ways_is_named_in_both(typed, night):
    names, calibrator = {"unique_id": {"000": "Zürich 1", "001": "Bern"}}, TableCalibrator()
    y, forecasts = (table.replace(names) for table in dated("D"))
    if night:
        calibrator.run(y, forecasts)
    with pytest.warns(UserWarning, match="look like") as caught:
        calibrator.run(pd.concat([y, y[:1].assign(unique_id=typed)]), forecasts[-3:])
    assert all(repr(name) in str(caught[0].message) for name in (typed, "Zürich 1"))
