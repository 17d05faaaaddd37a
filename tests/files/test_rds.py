import gzip
import random
import struct
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import bridges

MAKE = r"""
setwd(args[1])
library(Matrix)
d <- data.frame(x = c(1, 2, 3, 5), y = c(0L, 1L, 0L, 1L))
odd <- data.frame(
  n = c(1L, NA), yes = c(NA, TRUE), s = c("caf\u00e9 ?\\\n", ""),
  deferred = as.character(c(1e5, NA)),
  f = factor(c("b", NA), c("b", "a"), ordered = TRUE),
  day = structure(c(18292L, NA), class = c("IDate", "Date")),
  at = as.POSIXct(c("2020-01-31 12:00:00.25", NA), tz = "America/New_York"),
  id = bit64::as.integer64(c("9007199254740993", NA)),
  k = haven::labelled(c(1, haven::tagged_na("a")), c(one = 1), label = "Kind"))
odd$clock <- as.POSIXlt(c("2020-01-31 12:30:15", NA), tz = "UTC")
odd$z <- scale(c(1, 3), scale = FALSE)
odd$m <- cbind(a = 1:2, b = 3:4)
odd$inner <- data.frame(v = c(7, 8))
saveRDS(odd, "xdr")
saveRDS(odd, "old", version = 2, compress = "xz")
writeBin(serialize(odd, NULL, xdr = FALSE), "native")
saveRDS(odd[names(odd) != "id"], "text", ascii = TRUE)
saveRDS(odd[names(odd) != "id"], "hex", ascii = NA)

model <- glm(y ~ x, binomial, d); iv <- AER::ivreg(y ~ x | I(x^2), data = d)
f <- lapply; g <- compiler::cmpfun(function(a) for (i in a) print(function() i)); h <- sum
e <- new.env(); e$e <- e; bytes <- as.raw(1:3); study <- list(panel = d[3:2, ], W = diag(2))
save(model, iv, f, g, h, e, bytes, d, study, file = "workspace")
save(d, file = "one"); save(f, file = "code")
many <- list2env(setNames(as.list(1:1500), paste0("v", 1:1500)))
save(list = ls(many), envir = many, file = "many")
saveRDS(1:2e9, "sequence")
named <- function(rows) data.frame(x = 1:2, row.names = rows)
saveRDS(list(named(c("Fiat", "Volvo")), sum, named(c("6001", "1001")), named(c("1", "2")),
  d[c(3, 3), ], NULL, cbind(named(c("a", "b")), row_names = 0), as.matrix(named(c("a", "b")))),
  "rows")
saveRDS(list(as.character(c(1/3, 0.1 + 0.2, -1e-5, 123456.7, 1e15, Inf)),
  paste0(c(1/3, 0.1 + 0.2, -1e-5, 123456.7, 1e15, Inf))), "printed")

general <- sparseMatrix(c(1, 3), c(1, 2), x = c(0.5, 2), dims = c(3, 3))
kinds <- list(
  general, as(general, "TsparseMatrix"), as(general, "RsparseMatrix"), general > 1,
  forceSymmetric(general, "L"), sparseMatrix(1:2, 2:3), Diagonal(3), Diagonal(x = 2:3 / 2),
  new("dtCMatrix", i = 0L, p = c(0L, 0L, 1L), x = 4, Dim = c(2L, 2L), diag = "U"))
saveRDS(lapply(kinds, function(m) list(m, as.matrix(m) + 0)), "sparse")
"""


@pytest.fixture(scope="module")
def made(r_script, tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    r_script(MAKE, folder)
    return folder


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["xdr", "old", "native", "text", "hex"])
def test_the_columns_that_r_users_have(made, form):
    frame = bridges.read_rds(made / form)
    expected = {
        "n": 1, "yes": None, "s": "café ?\\\n", "deferred": "1e+05", "f": "b",
        "day": pd.Timestamp("2020-01-31"),
        "at": pd.Timestamp("2020-01-31 12:00:00.25", tz="America/New_York"),
        "id": 9007199254740993, "k": 1, "clock": pd.Timestamp("2020-01-31 12:30:15"), "z": -1,
        "m.a": 1, "m.b": 3, "inner.v": 7,
    }  # fmt: skip
    if form in ("text", "hex"):
        del expected["id"]
    assert frame.to_dict("records")[0] == expected
    assert frame.loc[1].dropna().to_dict() == {
        "yes": True, "s": "", "z": 1, "m.a": 2, "m.b": 4, "inner.v": 8
    }  # fmt: skip
    assert frame.f.dtype == pd.CategoricalDtype(["b", "a"], ordered=True)
    assert frame.attrs["variable_labels"] == {"k": "Kind"}
    assert frame.attrs["value_labels"] == {"k": {1: "one"}}


def test_a_workspace_gives_its_data_and_names_the_rest(made):
    with pytest.warns(UserWarning, match=r"model \(glm\), iv \(ivreg\), f .*g .*h .*e \(env"):
        found = bridges.read(made / "workspace")
    assert list(found) == ["bytes", "d", "study"]
    assert found["study"]["panel"].x.to_dict() == {0: 3, 1: 2}
    assert bridges.read(made / "one").equals(found["d"])
    assert bridges.read(made / "many")["v1500"] == [1500]
    with pytest.raises(bridges.ReadError, match=r"no data, only: f \(function\)"):
        bridges.read(made / "code")


@pytest.mark.filterwarnings("ignore:.*skipped")
def test_one_table_is_picked_by_name(made):
    path = made / "workspace"
    with pytest.raises(bridges.ReadError, match=r'several tables: "d", "study\$panel".*name='):
        bridges.read_table(path)
    for name in ["panel", "study$panel"]:
        assert bridges.read_table(path, name=name, columns="x").to_dict("list") == {"x": [3, 2]}
    assert bridges.read_table(path, name="W").to_dict("list") == {"V1": [1, 0], "V2": [0, 1]}
    assert len(bridges.read_table(made / "one", name="d")) == 4
    with pytest.raises(bridges.ReadError, match='no table "dd"'):
        bridges.read_table(path, name="dd")
    with pytest.raises(bridges.ReadError, match="no data frame"):
        bridges.read_table(made / "many")


@pytest.mark.filterwarnings("ignore:.*skipped")
def test_a_list_is_a_dict_and_row_names_are_a_column(made):
    found = bridges.read(made / "rows")
    assert list(found) == ["1", "3", "4", "5", "6", "7", "8"]  # as in R, less the function
    assert found["1"].to_dict() == {"x": {0: 1, 1: 2}, "row_names": {0: "Fiat", 1: "Volvo"}}
    assert found["3"].row_names.tolist() == ["6001", "1001"]
    assert (list(found["4"]), list(found["5"]), found["6"]) == (["x"], ["x", "y"], None)
    assert found["7"].to_dict("list") == {
        "x": [1, 2],
        "row_names": [0, 0],
        "row_names_": ["a", "b"],
    }
    assert found["8"].x.to_dict() == {"a": 1, "b": 2}
    assert bridges.read_table(made / "rows", name="8").row_names.to_dict() == {0: "a", 1: "b"}


def test_sparse_matrices_equal_their_dense_forms(made):
    pairs = bridges.read(made / "sparse")
    assert len(pairs) == 9
    for pair in pairs.values():
        np.testing.assert_array_equal(pair["1"].toarray(), pair["2"])


def test_deferred_text_is_what_r_prints(made):
    deferred, printed = bridges.read(made / "printed").values()
    assert deferred.tolist() == printed.tolist()


def test_a_compact_sequence_counts_against_the_limit(made):
    with pytest.raises(bridges.ReadError, match="max_bytes"):
        bridges.read(made / "sequence")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["xdr", "sparse"])
def test_corrupted_objects_give_data_or_our_error(made, tmp_path, name):
    raw, rng = gzip.decompress((made / name).read_bytes()), random.Random(0)
    for _ in range(100):
        spoilt = bytearray(raw)
        spoilt[rng.randrange(len(raw))] = rng.choice([0, 1, 2, 127, 255])
        (tmp_path / "a").write_bytes(spoilt)
        with suppress(bridges.ReadError):
            assert bridges.read_rds(tmp_path / "a", max_bytes=10**6) is not None


def test_a_vector_written_by_hand_from_the_format(tmp_path):
    raw = b"X\n" + struct.pack(">5i3d", 2, 0x040200, 0x020300, 14, 3, 1.5, 2, 3)
    (tmp_path / "a").write_bytes(raw)
    assert bridges.read(tmp_path / "a").tolist() == [1.5, 2, 3]
    for spoilt in [raw[:-8], raw[:14] + struct.pack(">2i", 19, 1) * 100_000]:
        (tmp_path / "a").write_bytes(spoilt)
        with pytest.raises(bridges.ReadError, match="truncated or damaged"):
            bridges.read(tmp_path / "a")
