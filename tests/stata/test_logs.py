import math
import random

import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import bridges
from bridges.stata import parse_log, read_log
from skassess import InputError, LinearModel
from skassess.inference import IID

TABLE = """
. reg wage c.experience##c.experience i.region L.x

                                                Number of obs     =      1,234
------------------------------------------------------------------------------
             |               Robust
        wage | Coefficient  std. err.      t    P>|t|     [90% conf. interval]
-------------+----------------------------------------------------------------
 experien~ce |         .5   .0123456    40.50   0.000     .4796775    .5203225
             |
          c. |
  experience#|
c.experience |  -1.23e-07   4.56e-08    -2.70   0.007    -1.98e-07   -4.79e-08
             |
      region |
      North  |          0  (base)
 South West  |    41.6797          .        .       .            .           .
          4  |          0  (omitted)
             |
           x |
         L1. |   123456.7   1.075994    99.00   0.000     123454.9    123458.5
             |
       _cons |          2   .1000001    20.00   0.000     1.835385    2.164615
-------------+----------------------------------------------------------------
     sigma_u |  .00921489
------------------------------------------------------------------------------
"""


def test_rows_headings_and_digits():
    ((table,),) = (entry.tables for entry in parse_log(TABLE))
    assert (table.line, table.outcome, table.n_obs, table.level) == (7, "wage", 1234, 0.9)
    assert [(row.heading, row.label, row.status) for row in table.rows] == [
        ("", "experien~ce", ""),
        ("", "c.experience#c.experience", ""),
        ("region", "North", "base"),
        ("region", "South West", ""),
        ("region", "4", "omitted"),
        ("x", "L1.", ""),
        ("", "_cons", ""),
    ]
    estimated = [row for row in table.rows if not row.status]
    assert [row.estimate for row in estimated] == [0.5, -1.23e-7, 41.6797, 123456.7, 2]
    assert [row.rounding["estimate"] for row in estimated] == [5e-8, 5e-10, 5e-6, 0.05, 5e-7]
    assert math.isnan(estimated[2].std_error)


def test_a_fixed_format_is_taken_as_printed():
    head = TABLE[: TABLE.index(" experien~ce")]
    (row,) = parse_log(head + " x | 0.500 0.012 40.50 0.000 0.480 1234.520")[0].tables[0].rows
    assert row.rounding["std_error"] == 5e-4


LONG = ". regress sales " + "x" * 63


@pytest.mark.parametrize(
    ("text", "commands"),
    [
        (f". \n{LONG}\n> yz w", [LONG[2:] + "yz w"]),
        (f"{LONG[:-1]}\n> yz", [LONG[2:-1] + " yz"]),  # its last space was trimmed
        (". reg y /// one\n> x /* two\n> */ z // three", ["reg y x z"]),
        (f". reg y /// {'c' * 67}\n> omment\n> x", ["reg y x"]),
        (". #delimit ;\n. reg y\n> x;\n. #d cr\n. di 1", ["reg y x", "di 1"]),
        ('. use "http://a.b/c"\n. * reg y x\n. ', ['use "http://a.b/c"']),
        (
            ". forv i=1/2 {\n  2. di 1\n  3. }\n. list\n  1. | 5 |",
            ["forv i=1/2 {", "di 1", "}", "list"],
        ),
        ("\x1b[1m. reg y x\x1b[0m", ["reg y x"]),
        ("    . reg y x\n    r(111);", ["reg y x"]),
        ("{smcl}\n{com}. reg y ${c -(}x{c )-} ///\n> z\n{txt}", ["reg y ${x} z"]),
    ],
)
def test_commands_are_put_back_together(text, commands):
    assert [" ".join(entry.command.split()) for entry in parse_log(text)] == commands


def test_smcl():
    (entry,) = parse_log(
        "{smcl}\n{com}{sf}{ul off}{txt}{.-}\n{com}. reg y x\n\n"
        "{txt}{col 49}{lalign 13:Number of obs}{col 62} = {res}{ralign 6:1,434}\n"
        "{txt}{hline 13}{c TT}{hline 64}\n"
        "{col 1}           y{col 14}{c |} Coefficient{col 26}  Std. err.{col 38}      t"
        "{col 46}   P>|t|{col 54}     [95% con{col 67}f. interval]\n{hline 13}{c +}{hline 64}\n"
        "{space 11}x {c |}{col 14}{res}{space 2}-.1234567{col 26}{space 2}       .1{...}\n"
        "{col 37}{space 1}   -1.23{col 46}{space 3}0.217{col 54}{space 4}-.3196191{col 67}"
        "{space 3} .0727057\n{txt}{hline 13}{c BT}{hline 64}\n"
    )
    (table,) = entry.tables
    (row,) = table.rows
    assert (entry.command, table.n_obs, table.line) == ("reg y x", 1434, 7)
    assert (row.label, row.estimate, row.std_error, row.conf_high) == (
        "x",
        -0.1234567,
        0.1,
        0.0727057,
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    text = TABLE.lstrip().replace("wage", "größe")
    (tmp_path / "a.log").write_text(text, encoding, newline=newline)
    assert repr(read_log(tmp_path / "a.log")) == repr(parse_log(text))


@pytest.mark.parametrize("content", [b"", b"regress y x\n", b"<stata_dta>\0\n. x"])
def test_what_is_no_log_is_refused(tmp_path, content):
    (tmp_path / "a.log").write_bytes(content)
    with pytest.raises(bridges.ReadError, match=r"a\.log"):
        read_log(tmp_path / "a.log")


def test_every_table_in_real_logs_parses(shared):
    for name, n_tables in {"auto": 2, "areg_xtreg_reghdfe": 6, "census": 10}.items():
        path = shared / "files/logs" / f"{name}.log"
        tables = [table for entry in read_log(path) for table in entry.tables]
        assert len(tables) == n_tables == path.read_text().count("P>|")
        for table in tables:
            assert table.n_obs in (50, 74, 2_000_000)
            assert len(table.rows) >= 2
            for row in table.rows:
                ratio = row.estimate / row.std_error
                assert ratio == pytest.approx(row.statistic, abs=0.015, rel=1e-4)
                assert row.conf_low < row.estimate < row.conf_high


@given(st.text(st.sampled_from(list('.> \n{}:|-+/*"r(1);colhine')), max_size=200), st.booleans())
def test_any_text_parses(text, smcl):
    assert all(entry.line >= 1 for entry in parse_log("{smcl}" * smcl + text))


def test_damaged_tables_parse():
    rng, found = random.Random(0), 0
    for _ in range(1000):
        text = list(TABLE)
        for _ in range(rng.randint(1, 8)):
            at = rng.randrange(len(text))
            text[at : at + rng.choice([0, 1, 30])] = rng.choice([*"|\n.-e,9 ٣²", "e+999", "\n> "])
        found += sum(len(entry.tables) for entry in parse_log("".join(text)))
    assert found > 500


@pytest.fixture
def log(tmp_path):
    def write(text):
        (tmp_path / "a.log").write_text(text)
        return tmp_path / "a.log"

    return write


def test_crosscheck_picks_the_models_table(firms, printed, log):
    ols = smf.ols("sales ~ x1 + x2", firms)
    path = log(
        f". reg sales x1 x2{printed(ols.fit())}. reg sales x1 x2, r"
        + printed(ols.fit(cov_type="HC1", use_t=True))
    )
    assert ", r" in LinearModel("sales ~ x1 + x2").fit(firms).crosscheck(path).against
    for command, passed in {
        "": True,
        ", vce(robust)": True,
        ", hc3": False,
        " in 2/l": False,
    }.items():
        model = LinearModel.from_stata(f"regress sales x1 x2{command}").fit(firms)
        assert model.crosscheck(path).passed is passed
    assert not LinearModel.from_stata("reg sales x1").fit(firms).crosscheck(path).passed
    with pytest.raises(InputError, match="outcomes are: sales"):
        LinearModel("x3 ~ x1").fit(firms).crosscheck(path)


@pytest.mark.parametrize("factor", [1 + 3e-6, 1.01, 2])
def test_a_wrong_standard_error_fails(firms, printed, log, factor):
    fit = smf.ols("sales ~ x1 + x2", firms).fit()
    text = printed(fit)
    right = next(line for line in text.split("\n") if " x2 |" in line).split()[3]
    wrong = f"{float(right) * factor:.7f}".lstrip("0")
    model = LinearModel("sales ~ x1 + x2", inference=IID()).fit(firms)
    assert model.crosscheck(log(text)).passed
    frame = model.crosscheck(log(text.replace(right, wrong))).to_frame()
    assert frame.loc[~frame.passed, ["term", "quantity"]].values.tolist() == [["x2", "std_error"]]


def test_shortened_names_labels_and_interactions(firms, printed, log):
    fit = smf.ols("sales ~ instrument + C(region) + C(union):x1 + I(x2**2)", firms).fit()
    labels = {
        "C(region)[T.2]": "region\nNorth East ",
        "C(region)[T.3]": "2 ",  # a label that looks like another level
        "C(region)[T.4]": "Far We.. ",
        "instrument": "\ninstru~t",
        "C(union)[0]:x1": "\n      union#|\nc.x1\n0 ",
        "C(union)[1]:x1": "1 ",
        "I(x2 ** 2)": "\nc.x2#c.x2",
    }
    path = log(printed(fit, "sal~s", labels))
    for model in (
        LinearModel.from_stata("reg sales instrument i.region union#c.x1 c.x2#c.x2"),
        LinearModel(fit.model.formula, inference=IID()),
    ):
        check = model.fit(firms).crosscheck(path)
        assert check.passed
        assert len(check.to_frame()) == 8 * 6 + 1


def test_lags_and_the_dummies_of_xi(firms, printed, log):
    frame = firms.assign(lag=firms.groupby("firm").x1.shift())
    fit = smf.ols("sales ~ C(union) + x1 + lag", frame).fit()
    path = log(
        printed(
            fit,
            labels={
                "C(union)[T.1]": "_Iunion_1",
                "x1": "x1\n--.",
                "lag": "L1.",
                "Intercept": "\n_cons",
            },
        )
    )
    model = LinearModel.from_stata("xi: reg sales i.union L(0/1).x1", panel="firm year")
    assert model.fit(firms).crosscheck(path).passed


def test_stata_may_omit_another_collinear_term(firms, printed, log):
    frame = firms.assign(total=firms.x2 + firms.x3)
    fit = smf.ols("sales ~ x1 + x3 + total", frame).fit()
    path = log(printed(fit, labels={"x3": "          x2 |          0  (omitted)\nx3"}))
    assert LinearModel.from_stata("reg sales x1 x2 x3 total").fit(frame).crosscheck(path).passed
    other = LinearModel.from_stata("reg sales x1 x2 x3 total").fit(
        frame.assign(x2=frame.instrument)
    )
    assert not other.crosscheck(path).passed


def test_data_that_stata_held_in_single_precision(firms, printed, log):
    frame = firms.assign(x1=firms.x1 + 300)
    stored = frame.assign(x1=frame.x1.astype("float32").astype(float))
    path = log(printed(smf.ols("sales ~ x1", stored).fit()))
    check = LinearModel.from_stata("reg sales x1").fit(frame).crosscheck(path)
    assert check.passed
    assert "single precision" in check.notes[0]


@pytest.mark.parametrize(
    ("term", "label"), [("C(union)", "union"), ("union", "1.union"), ("union", "union\nMember ")]
)
def test_a_dummy_is_the_same_term_as_its_factor(tmp_path, printed, firms, term, label):
    labels = {"union": label, "Intercept": "\n_cons"}
    table = printed(smf.ols("sales ~ x1 + union", firms).fit(), labels=labels)
    (tmp_path / "a.log").write_text(table)
    model = LinearModel(f"sales ~ x1 + {term}", inference=IID())
    assert model.fit(firms).crosscheck(tmp_path / "a.log").passed
    assert not model.fit(firms.assign(union=1 - firms.union)).crosscheck(tmp_path / "a.log").passed
