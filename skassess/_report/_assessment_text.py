"""An assessment in words."""

import pandas as pd


def assessment_text(
    rates: pd.DataFrame, errors: str, effect: float, advice: list[str], notes: list[str]
) -> str:
    """``rates`` is ``Assessment.to_frame()``; ``errors`` describes its first scheme."""
    first = rates.loc[(rates["alpha"] - 0.05).abs().idxmin()]
    alone = rates["inference"].nunique() == 1
    test = (
        f"that {_level(first['alpha'])} test"
        if alone
        else (f"the {_level(first['alpha'])} test with {first['inference']}")
    )
    event = f"detects an effect of {effect:g}" if effect else "rejects a true null"
    how = "exact" if first["exact"] else f"{first['n_draws']:,} draws"
    share = f"{first['rejection_rate']:.1%} of the time"
    if pd.isna(first["rejection_rate"]):
        event, share = "could not be computed", "in any draw"
    lines = [f"On this design, {test} {event} {share} ({how}, {errors})."]
    if {"severe", "over-rejects"} & set(rates["verdict"]):
        lines += advice

    table = [["Test", "Scheme", "Level", "Rejects", "Simulation SE", "Verdict"]]
    for row in rates.itertuples():
        error = "exact" if row.exact else f"{row.mc_error:.2%}"
        rate = "n/a" if pd.isna(row.rejection_rate) else f"{row.rejection_rate:.1%}"
        table.append([row.inference, row.scheme, _level(row.alpha), rate, error, row.verdict])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    body = [
        "  ".join(f"{x:{side}{w}}" for x, side, w in zip(row, "<<>>><", widths, strict=True))
        for row in table
    ]
    return "\n".join([*lines, "", *map(str.rstrip, body), "", *notes])


def _level(alpha: float) -> str:
    return f"{100 * alpha:g}%"
