"""Small models from four fields: medicine, fishing, radio and computing.

Their numbers are made up.
"""

import numpy as np

from riskbo.environment import Environment
from riskbo.problems._problem import Columns, Design, Problem, Split, lognormal, sobol_rows
from riskbo.risk import CVaR
from riskbo.study import Real

_PATIENTS = 60
_SEASONS = 30
_TIERS = ("web", "app", "search", "database")
_TIMEOUT_MS = 5000


def dosing() -> Problem:
    """A dosing rule for a drug whose clearance saturates, so that its level can climb steeply.

    Weight and age are features. A patient's own metabolism, slow in some, is not.
    """
    generator = np.random.default_rng(21)
    weight, age = generator.normal(75, 13, _PATIENTS), generator.uniform(20, 85, _PATIENTS)
    is_slow = generator.random(_PATIENTS) < 0.1
    metabolism = generator.lognormal(0, 0.08, _PATIENTS) * np.where(is_slow, 0.75, 1)

    def drug_level(design: Design, patients: Columns) -> Columns:
        kilograms, years = patients["weight"], patients["age"]
        adjusted = design["per_kg"] * (kilograms - 75) - design["less_per_year"] * (years - 50)
        daily = (design["dose"] + adjusted).clip(min=0)
        most_cleared = 7 * kilograms * (1 - 0.005 * (years - 50)) * metabolism[patients["patient"]]
        level = np.zeros(len(daily))
        for _ in range(56):  # four weeks, in half days
            level = level + (daily - most_cleared * level / (6 + level)) / (2 * 0.7 * kilograms)
        return {"level": level}

    split = Split(
        simulate=drug_level,
        score=lambda run: 10 / (1 + (run["level"] / 6) ** 2) + (run["level"] / 18) ** 3,
        formulas={"value": "10 / (1 + (level / 6) ** 2) + (level / 18) ** 3"},
        output_ranges={"level": (0, None)},
    )
    table = {"patient": np.arange(_PATIENTS), "weight": weight, "age": age}
    return Problem(
        name="dosing",
        space={"dose": Real(100, 600), "per_kg": Real(0, 8), "less_per_year": Real(0, 4)},
        environment=Environment.from_table(table, features=["weight", "age"]),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.05,
        best_design={"dose": 302.64812, "per_kg": 4.3683817, "less_per_year": 1.6243353},
        _function=split.value,
        _split=split,
        _add_noise=lognormal,
    )


def fishery() -> Problem:
    """A quota and a fleet for a stock that collapses, past a curved edge, once it is thin."""
    split = Split(
        simulate=_fishing,
        # 800 is the cost of closing the fishery.
        score=lambda run: run["profit"] - 800 * (run["stock"] < 0.2 * run["habitat"]),
        formulas={"value": "profit - 800 * (stock < 0.2 * habitat)"},
        output_ranges={"stock": (0, None)},
    )
    return Problem(
        name="fishery",
        space={"quota": Real(20, 160), "fleet": Real(5, 60)},
        environment=sobol_rows({"growth": (0.35, 0.65), "habitat": (800, 1200)}, size=64, seed=22),
        risk=CVaR(tail=0.15),
        direction="maximize",
        noise_sd=3.0,
        best_design={"quota": 122.09077, "fleet": 20.834442},
        _function=split.value,
        _split=split,
    )


def radio_link() -> Problem:
    """The energy for each bit that arrives. It spans four decades as packets begin to be lost."""
    weather = {"distance": (0.5, 2), "rain": (0, 1), "sway": (-3, 3)}
    split = Split(
        simulate=_signal_to_noise,
        score=_nanojoules_per_bit,
        formulas={
            "bit_errors": "0.2 * exp(-1.5 * 10 ** (snr_db / 10) / (2 ** bits_per_symbol - 1))",
            "arrives": "max((1 - bit_errors) ** (packet_bits + 200), 0.001)",
            "watts": "1 + 10 ** (power_dbm / 10) / 300",
            "value": "100 * watts * (1 + 200 / packet_bits) / (bits_per_symbol * arrives)",
        },
        output_ranges={},
    )
    return Problem(
        name="radio_link",
        space={
            "power_dbm": Real(10, 40),
            "beam_degrees": Real(3, 30),
            "bits_per_symbol": Real(0.5, 6),
            "packet_bits": Real(100, 10_000, log=True),
        },
        environment=sobol_rows(weather, size=64, seed=23),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.02,
        best_design={
            "power_dbm": 22.922803,
            "beam_degrees": 3.6669446,
            "bits_per_symbol": 3.2731604,
            "packet_bits": 4130.7621,
        },
        _function=split.value,
        _split=split,
        _add_noise=lognormal,
    )


def web_service() -> Problem:
    """Rent plus latency, for four queues and a cache. A full queue runs into the timeout."""
    return Problem(
        name="web_service",
        space={**dict.fromkeys(_TIERS, Real(4, 40)), "cache_gb": Real(1, 64, log=True)},
        environment=sobol_rows({"traffic": (4, 12), "writes": (0.05, 0.4)}, size=32, seed=24),
        risk=CVaR(tail=0.2),
        direction="minimize",
        noise_sd=0.1,
        best_design={
            "web": 14.181461,
            "app": 25.428752,
            "search": 6.387941,
            "database": 19.186365,
            "cache_gb": 14.312306,
        },
        _function=_service_cost,
        _add_noise=lognormal,
    )


def _fishing(design: Design, seas: Columns) -> Columns:
    habitat = seas["habitat"]
    stock, profit = 0.7 * habitat, np.zeros(len(habitat))
    for season in range(_SEASONS):
        catch = np.minimum(design["quota"], 0.2 * design["fleet"] * np.sqrt(stock)).clip(max=stock)
        profit += 0.97**season * (catch - 0.4 * design["fleet"])
        stock = stock - catch
        stock = stock + seas["growth"] * stock * (1 - stock / habitat)
    return {"profit": profit, "stock": stock}


def _signal_to_noise(design: Design, weather: Columns) -> Columns:
    beam = design["beam_degrees"]
    antenna_db = 20 * np.log10(30 / beam) - np.minimum(12 * (weather["sway"] / beam) ** 2, 25)
    path_db = 20 * np.log10(weather["distance"]) + 4 * weather["rain"] ** 3 * weather["distance"]
    return {"snr_db": design["power_dbm"] + antenna_db - path_db - 8}


def _nanojoules_per_bit(run: Columns) -> np.ndarray:
    bits, packet, signal = run["bits_per_symbol"], run["packet_bits"], 10 ** (run["snr_db"] / 10)
    bit_errors = 0.2 * np.exp(-1.5 * signal / (2**bits - 1))
    arrives = np.maximum((1 - bit_errors) ** (packet + 200), 1e-3)
    watts = 1 + 10 ** (run["power_dbm"] / 10) / 300
    return 100 * watts * (1 + 200 / packet) / (bits * arrives)


def _service_cost(design: Design, days: Columns) -> np.ndarray:
    writes, cache = days["writes"], design["cache_gb"]
    misses = (1 - writes) * 4 / (4 + cache)
    work = np.column_stack(
        [np.full_like(writes, 0.6), 1 + writes, 1.5 * misses, 3 * writes + misses]
    )
    capacity = np.array([design[tier] for tier in _TIERS])
    spare = capacity - days["traffic"][:, None] * work
    latency = (100 * work / spare.clip(min=1e-9)).sum(axis=1).clip(max=_TIMEOUT_MS)
    return capacity @ [1, 1, 1.5, 2] + 0.8 * cache + latency
