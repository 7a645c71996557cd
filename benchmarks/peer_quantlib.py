"""QuantLib's prices for benchmarks/finance.py. It runs in an environment that has QuantLib.

    python peer_quantlib.py TASK.json RESULT.json

The task has a `name`, the model's `numbers` and some `points`. The result has, for each engine,
the `values` there and the mean processor `seconds` of one price.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import QuantLib as ql

TODAY, DAYS = ql.Date(1, 1, 2025), ql.Actual365Fixed()
Numbers = dict[str, Any]


def curve(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def quote(value: float) -> Any:
    return ql.QuoteHandle(ql.SimpleQuote(value))


def expiry(numbers: Numbers) -> Any:
    return TODAY + round(365 * numbers["T"])


def assets(numbers: Numbers, spots: list[float]) -> list[Any]:
    surfaces = (ql.BlackConstantVol(TODAY, ql.NullCalendar(), s, DAYS) for s in numbers["sigma"])
    return [
        ql.BlackScholesMertonProcess(
            quote(spot), curve(numbers["q"]), curve(numbers["r"]), ql.BlackVolTermStructureHandle(v)
        )
        for spot, v in zip(spots, surfaces, strict=True)
    ]


def heston(numbers: Numbers, point: list[float], engine: str) -> float:
    terms = (numbers[key] for key in ("kappa", "theta", "xi", "rho"))
    process = ql.HestonProcess(curve(numbers["r"]), curve(0), quote(point[0]), point[1], *terms)
    model, call = ql.HestonModel(process), ql.PlainVanillaPayoff(ql.Option.Call, 100)
    option = ql.VanillaOption(call, ql.EuropeanExercise(expiry(numbers)))
    grid = engine == "finite differences"
    option.setPricingEngine((ql.FdHestonVanillaEngine if grid else ql.AnalyticHestonEngine)(model))
    return float(option.NPV())


def basket(numbers: Numbers, point: list[float], engine: str) -> float:
    payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100), len(point))
    option = ql.BasketOption(payoff, ql.EuropeanExercise(expiry(numbers)))
    process = ql.StochasticProcessArray(assets(numbers, point), ql.Matrix(numbers["C"]))
    paths = {"Sobol paths": 2**13, "truth": 2**18}[engine] - 1
    option.setPricingEngine(
        ql.MCEuropeanBasketEngine(process, "lowdiscrepancy", timeSteps=1, requiredSamples=paths)
    )
    return float(option.NPV())


def bermudan(numbers: Numbers, point: list[float], engine: str) -> float:
    """Its engine exercises at the ends of its time steps, which are the dates."""
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100))
    option = ql.BasketOption(payoff, ql.AmericanExercise(TODAY, expiry(numbers)))
    process = ql.StochasticProcessArray(assets(numbers, point), ql.Matrix(numbers["C"]))
    sizes = {"timeSteps": numbers["dates"], "requiredSamples": 10**5, "nCalibrationSamples": 10**4}
    option.setPricingEngine(
        ql.MCAmericanBasketEngine(process, "pseudorandom", antitheticVariate=True, seed=1, **sizes)
    )
    return float(option.NPV())


ENGINES: dict[str, tuple[Callable[..., float], tuple[str, ...]]] = {
    "heston": (heston, ("finite differences", "truth")),
    "basket": (basket, ("Sobol paths", "truth")),
    "bermudan": (bermudan, ("Longstaff-Schwartz",)),
}


def main() -> None:
    task, found = json.loads(Path(sys.argv[1]).read_text()), {}
    ql.Settings.instance().evaluationDate = TODAY
    price, engines = ENGINES[task["name"]]
    for engine in engines:
        started = time.process_time()
        values = [price(task["numbers"], point, engine) for point in task["points"]]
        found[engine] = {"values": values, "seconds": (time.process_time() - started) / len(values)}
    Path(sys.argv[2]).write_text(json.dumps(found))


if __name__ == "__main__":
    main()
