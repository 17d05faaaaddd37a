"""The Stata command that gives a regression the same standard errors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skassess._design._linear import INTERCEPT, LinearDesign
from skassess._interop._for_stata._script import Script
from skassess._typing import FloatArray
from skassess.inference._base import InferenceMethod
from skassess.inference._cluster import Cluster
from skassess.inference._hac import NeweyWest
from skassess.inference._robust import IID, Robust

_FROM_SSC = {
    "reghdfe": "ftools, reghdfe",
    "ivreg2": "ranktest, ivreg2",
    "ivreghdfe": "ftools, reghdfe, ranktest, ivreg2, ivreghdfe",
}


@dataclass(frozen=True, eq=False)
class Equation:
    """A regression in Stata's names. ``factors`` enter as dummies, and ``effects`` are absorbed."""

    script: Script
    design: LinearDesign
    outcome: str
    exogenous: list[str]
    endogenous: list[str]
    instruments: list[str]
    effects: list[str]
    weight: str
    weight_type: str
    factors: tuple[str, ...] = ()
    prefix: str = ""

    @classmethod
    def of(
        cls, script: Script, design: LinearDesign, name: str, outcome: FloatArray, weight_type: str
    ) -> Self:
        regression = design.regression
        exogenous = [term for term in design.names if term not in design.endogenous]
        if design.has_constant:
            exogenous.remove(INTERCEPT)
        return cls(
            script,
            design,
            script.variable(name, outcome),
            endogenous=[script.variable(k, regression.endogenous[k]) for k in design.endogenous],
            exogenous=[script.variable(k, regression.exogenous[k]) for k in exogenous],
            instruments=[script.variable(k, regression.instruments[k]) for k in design.instruments],
            effects=[script.grouping(effect) for effect in regression.effects],
            weight=script.variable("weight", design.weights) if design.weighted else "",
            weight_type=weight_type,
        )

    @property
    def focus(self) -> str:
        return [*self.endogenous, *self.exogenous, "_cons"][0]

    def with_dummies(self, absorbed: str | None = None) -> Self:
        """With every effect but one as dummies."""
        factors = tuple(effect for effect in self.effects if effect != absorbed)
        return replace(self, factors=factors, effects=[absorbed] if absorbed else [])

    def run(self, command: str, *options: str) -> None:
        words = [command, self.outcome, *self.exogenous, *(f"i.{name}" for name in self.factors)]
        if self.endogenous:
            words.append(f"({' '.join(self.endogenous)} = {' '.join(self.instruments)})")
        if self.weight:
            robust = any(option.startswith(("vce(", "robust", "cluster(")) for option in options)
            kind = {"frequency": "f", "probability": "p" if robust else "a"}
            letter = kind.get(self.weight_type, "a")
            words.append(f"[{letter}weight={self.weight}]")
        absorb = f"absorb({' '.join(self.effects)})" if self.effects and command != "xtreg" else ""
        if command.endswith("hdfe"):
            absorb = f"{absorb} keepsingletons" if absorb else "noabsorb"
        constant = self.design.has_constant or self.design.regression.effects
        given = " ".join(filter(None, [absorb, "" if constant else "noconstant", *options]))
        if command in _FROM_SSC:
            self.script.say(f"Needs these packages from ssc install: {_FROM_SSC[command]}.")
        self.script.run(self.prefix + " ".join(words) + (f", {given}" if given else ""))


def estimate(equation: Equation, method: InferenceMethod) -> None:
    """Run the regression with a variance method, or else with the nearest that Stata has."""
    design, script = equation.design, equation.script
    dof = getattr(method, "dof", "auto")
    adjusted = False
    if isinstance(method, IID):
        conventional(equation, robust=False)
    elif isinstance(method, Robust | Cluster) and method.kind in ("HC0", "HC1", "CR0", "CR1"):
        corrected = method.kind.endswith("1")
        cluster = method if isinstance(method, Cluster) else None
        conventional(equation, cluster=cluster, small=corrected)
        if design.small and not corrected and dof == "auto":
            script.differs("The standard errors are equal, but Stata's p-values are normal, not t.")
    elif isinstance(method, Robust | Cluster) and _corrected(equation, method):
        adjusted = dof == "satterthwaite" and method.kind in ("HC2", "HC3", "CR2")
    elif not (isinstance(method, NeweyWest) and _newey_west(equation, method)):
        nearest(equation, method)
        return
    if dof != "auto" and not adjusted:
        script.differs(f"dof={dof!r} has no Stata equivalent, so the p-values may differ.")


def nearest(equation: Equation, method: InferenceMethod, advice: str = "") -> None:
    """Say that a test has no equivalent, and run the regression for its estimates."""
    clustered = bool(equation.design.clusters)
    equation.script.differs(
        f"{method._label()} has no Stata equivalent here. The command below gives the same "
        f"estimates, but its {'clustered' if clustered else 'robust'} standard errors and "
        f"p-values are NOT those of that test. {advice}".strip()
    )
    conventional(equation, cluster=Cluster() if clustered else None)


def conventional(
    equation: Equation, *, robust: bool = True, cluster: Cluster | None = None, small: bool = True
) -> None:
    """Classical, robust or clustered errors, by the command that counts K in the same way."""
    design, effects, iv = equation.design, equation.effects, bool(equation.endogenous)
    groups = cluster._ways(design) if cluster else []
    ways = " ".join(map(equation.script.grouping, groups))
    convention = cluster.convention if cluster and effects else "reghdfe"
    vce = f"vce(cluster {ways})" if ways else "vce(robust)" * robust
    older = f"cluster({ways})" if ways else "robust" * robust
    small = small and design.small
    if not small or (iv and not effects) or (convention == "areg" and (iv or len(groups) > 1)):
        command, errors = ("ivreg2", older) if len(groups) > 1 else ("ivregress 2sls", vce)
        equation.with_dummies().run(command, errors, "small" * small)
    elif not effects:
        two_way = ("ivreg2", older, "small")
        equation.run(*two_way if len(groups) > 1 else ("regress", vce))
    elif convention == "xtreg" and not iv and len(groups) == 1:
        nested = [e.is_nested_in(groups[0]) for e in design.regression.effects]
        panel = effects[int(np.argmax(nested))]
        if not design.regression.effects[effects.index(panel)].is_constant(design.weights):
            equation.script.differs("xtreg refuses weights that vary within a panel, as these do.")
        equation.script.run(f"xtset {panel}")
        equation.with_dummies(panel).run("xtreg", "fe", vce, "" if any(nested) else "nonest")
    elif convention == "areg" or (not iv and not ways and len(effects) == 1):
        equation.with_dummies(_largest(equation)).run("areg", vce)
    else:
        if convention == "xtreg":
            equation.script.differs(
                "This counts absorbed effects as reghdfe does, and not as xtreg."
            )
        equation.run(*("ivreghdfe", older) if iv else ("reghdfe", vce))


def _largest(equation: Equation) -> str:
    sizes = [effect.n for effect in equation.design.regression.effects]
    return equation.effects[int(np.argmax(sizes))]


def _corrected(equation: Equation, method: Robust | Cluster) -> bool:
    """HC2, HC3, CR2 and the jackknife, where ``regress`` has them."""
    design, script = equation.design, equation.script
    jackknife = method.kind == "jackknife" and not design.weighted and not equation.effects
    if design.endogenous or not design.small or not (jackknife or method.kind[-1] in "23"):
        return False
    if method.kind == "CR3":
        return False
    by = script.grouping(method._ways(design)[0]) if isinstance(method, Cluster) else ""
    if jackknife:
        equation.run("regress", f"vce(jackknife, cluster({by}) mse)")
        return True
    adjust = ", dfadjust" * (method.dof == "satterthwaite")
    if by or adjust:
        script.say("Needs Stata 18 or later.")
    if design.weighted and not design.frequency:
        script.differs("With weights, Stata's correction for leverage may differ from ours.")
    kind = f"hc2 {by}" if by else method.kind.lower()
    equation.with_dummies().run("regress", f"vce({kind}{adjust})")
    return True


def _newey_west(equation: Equation, method: NeweyWest) -> bool:
    design, script = equation.design, equation.script
    steps = method._steps(design.sample.times(method.time, "NeweyWest"))[0]
    units = None if method.unit is None else design.sample.groups(method.unit, "NeweyWest")
    keys = steps + (0 if units is None else units.codes * (steps.max() + 1))
    if design.endogenous or design.frequency or not design.small or len(set(keys)) < design.n:
        return False
    time = script.variable(f"{method.time} step", steps + 1)
    script.run(f"tsset {time}" if units is None else f"tsset {script.grouping(units)} {time}")
    regular = units is None and steps.max() + 1 == design.n
    analytic = replace(equation.with_dummies(), weight_type="analytic")
    analytic.run("newey", f"lag({int(method.lags)})", "" if regular else "force")
    return True
