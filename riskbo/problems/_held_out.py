"""Four problems that are kept out of all tuning, so that their scores are a fair test.

Their numbers are made up.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from riskbo.environment import Environment
from riskbo.problems._problem import Columns, Design, Problem, Split, lognormal, sobol_rows
from riskbo.risk import CVaR
from riskbo.study import Real

_FLIGHTS, _SEATS = 80, 180
_DISCOUNT_FARE, _FULL_FARE, _COMPENSATION = 120, 400, 700
_LAYERS, _ICE_KG_PER_M2, _SUBLIMATION_J_PER_KG = 10, 10, 2.84e6
_SITES, _WALL_METRES = 72, 5
_BEARING_KPA = {"clay": 260, "gravel": 600, "sand": 400}
_SLIDING_FRICTION = {"clay": 0.4, "gravel": 0.6, "sand": 0.5}
_SAFETY_FACTORS = ("sliding", "tipping", "sinking", "stem_breaking", "base_breaking")


def overbooking() -> Problem:
    """Two booking limits for a flight, for the least revenue lost against perfect foresight.

    The forecasts of demand are features. Their errors are not, nor is who fails to show up.
    """
    generator = np.random.default_rng(31)
    forecasts = {
        "leisure": generator.normal(190, 25, _FLIGHTS),
        "business": generator.normal(50, 10, _FLIGHTS),
    }
    leisure, business = (f * generator.lognormal(0, 0.12, _FLIGHTS) for f in forecasts.values())
    missed_connection = generator.random(_FLIGHTS) < 0.05
    shows = generator.beta(90, 10, _FLIGHTS) - 0.08 * missed_connection

    def lost_revenue(design: Design, flights: Columns) -> np.ndarray:
        early, late, showing = (each[flights["flight"]] for each in (leisure, business, shows))
        discounted = early.clip(max=min(design["discount_bookings"], design["bookings"]))
        full = np.minimum(late, design["bookings"] - discounted)
        bumped = (showing * (discounted + full) - _SEATS).clip(min=0)
        earned = _DISCOUNT_FARE * discounted + _FULL_FARE * full - _COMPENSATION * bumped
        most = _DISCOUNT_FARE * np.minimum(early, _SEATS / showing - late) + _FULL_FARE * late
        return most - earned

    table = {"flight": np.arange(_FLIGHTS), **forecasts}
    return Problem(
        name="overbooking",
        space={"bookings": Real(180, 240), "discount_bookings": Real(80, 200)},
        environment=Environment.from_table(table, features=list(forecasts)),
        risk=CVaR(tail=0.2),
        direction="minimize",
        best_design={"bookings": 197.94985, "discount_bookings": 133.55827},
        _function=lost_revenue,
    )


def freeze_drying() -> Problem:
    """A drying cycle's hours plus its spoilage. A warm cake collapses, and a cold one stays wet."""
    batches = {"contact": (0.85, 1.2), "resistance": (0.75, 1.3), "collapse_celsius": (-32, -29)}
    # Two outputs cannot tell how far a cycle that is cut short has come, so this form scores such
    # a cycle a little differently. The optimum is the same.
    split = Split(
        simulate=_whole_drying,
        score=lambda run: _cycle_cost(
            run["hours"],
            collapsed=run["warmest"] > run["collapse_celsius"],
            dried=np.minimum(run["hours"] / run["needed"], 1),
        ),
        formulas={
            "dried": "min(hours / needed, 1)",
            "spoilt": "where(warmest > collapse_celsius, 1, 1 - exp(-4 * (1 - dried)))",
            "value": "hours + 100 * spoilt",
        },
        output_ranges={"needed": (0, None)},
    )
    return Problem(
        name="freeze_drying",
        space={"shelf_celsius": Real(-30, 10), "pascals": Real(4, 30), "hours": Real(10, 70)},
        environment=sobol_rows(batches, size=64, seed=32),
        risk=CVaR(tail=0.1),
        direction="minimize",
        noise_sd=0.3,
        best_design={"shelf_celsius": 2.543045, "pascals": 4.0, "hours": 25.942197},
        _function=_drying_cost,
        _split=split,
    )


def amplifier() -> Problem:
    """A photodiode amplifier's error plus its power. It rings, blurs the signal, or is noisy."""
    boards = {"celsius": (0, 70), "speed": (0.7, 1.3), "stray_pf": (1, 8), "supply": (4.5, 5.5)}
    return Problem(
        name="amplifier",
        space={
            "feedback_kohm": Real(10, 2000, log=True),
            "feedback_pf": Real(0.1, 20, log=True),
            "bias_ma": Real(0.1, 10, log=True),
            "reverse_volts": Real(0, 20),
        },
        environment=sobol_rows(boards, size=32, seed=33),
        risk=CVaR(tail=0.15),
        direction="minimize",
        noise_sd=0.03,
        best_design={
            "feedback_kohm": 52.124458,
            "feedback_pf": 3.4248465,
            "bias_ma": 1.5907416,
            "reverse_volts": 5.5070533,
        },
        _function=_amplifier_cost,
        _add_noise=lognormal,
    )


def retaining_wall() -> Problem:
    """A wall's price plus the expected loss if it slides, tips, sinks or breaks.

    The ground is a categorical feature. A few sites have water behind the wall.
    """
    generator = np.random.default_rng(34)
    is_wet = generator.random(_SITES) < 0.1
    table = {
        "ground": generator.choice(list(_BEARING_KPA), _SITES),
        "friction_degrees": generator.normal(33, 2.5, _SITES),
        "surcharge_kpa": generator.gamma(4, 2.5, _SITES),
        "water_metres": is_wet * generator.uniform(1.5, 4, _SITES),
    }
    split = Split(
        simulate=_wall_safety,
        score=_wall_cost,
        formulas={
            "stands": " * ".join(f"normal_cdf(log({name}) / 0.12)" for name in _SAFETY_FACTORS),
            "concrete": "(toe + stem + heel) * base + 5 * stem + 0.5 * key",
            "digging": "(heel + stem) * (5 + base) + 8 * key ** 2",
            "value": "350 * concrete + 30 * digging + 400 * drain + 20000 * (1 - stands)",
        },
        output_ranges=dict.fromkeys(_SAFETY_FACTORS, (0, None)),
    )
    return Problem(
        name="retaining_wall",
        space={
            "toe": Real(0.3, 2.5),
            "heel": Real(1, 4.5),
            "base": Real(0.3, 1),
            "stem": Real(0.3, 0.9),
            "key": Real(0, 1.2),
            "drain": Real(0, 1),
        },
        environment=Environment.from_table(table),
        risk=CVaR(tail=0.1),
        direction="minimize",
        best_design={
            "toe": 0.3,
            "heel": 3.286238,
            "base": 0.41514207,
            "stem": 0.50840158,
            "key": 0.0,
            "drain": 0.25881389,
        },
        _function=split.value,
        _split=split,
    )


def _drying_layers(design: Design, batches: Columns) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The ice's temperature in °C while each layer dries, and the seconds that this takes."""
    shelf, chamber = 273.15 + design["shelf_celsius"], design["pascals"]
    conductance = batches["contact"] * (5 + 1.1 * chamber / (1 + 0.03 * chamber))  # W / m² K
    ice = np.full(len(conductance), shelf)
    for layer in range(_LAYERS):
        resistance = batches["resistance"] * (3e4 + 1.5e5 * (layer + 0.5) / _LAYERS)
        cooling = _SUBLIMATION_J_PER_KG / resistance
        for _ in range(8):  # Newton's method, to where sublimation takes the heat that comes in
            vapour = np.exp(28.89 - 6140 / ice)
            surplus = conductance * (shelf - ice) - cooling * (vapour - chamber)
            ice = ice + surplus / (conductance + cooling * vapour * 6140 / ice**2)
        needed = _ICE_KG_PER_M2 / _LAYERS * _SUBLIMATION_J_PER_KG / (conductance * (shelf - ice))
        yield ice - 273.15, needed


def _whole_drying(design: Design, batches: Columns) -> Columns:
    celsius, seconds = zip(*_drying_layers(design, batches), strict=True)
    return {"warmest": celsius[-1], "needed": np.sum(seconds, axis=0) / 3600}


def _drying_cost(design: Design, batches: Columns) -> np.ndarray:
    warmest, dried, seconds = np.zeros((3, len(batches["contact"])))
    for ice, needed in _drying_layers(design, batches):
        share = ((3600 * design["hours"] - seconds) / needed).clip(0, 1)
        warmest = np.where(share > 0, ice, warmest)
        dried, seconds = dried + share / _LAYERS, seconds + needed
    collapsed = warmest > batches["collapse_celsius"]
    return _cycle_cost(design["hours"], collapsed=collapsed, dried=dried)


def _cycle_cost(hours: float, *, collapsed: np.ndarray, dried: np.ndarray) -> np.ndarray:
    return hours + 100 * np.where(collapsed, 1, -np.expm1(-4 * (1 - dried)))


def _amplifier_cost(design: Design, boards: Columns) -> np.ndarray:
    ohms, farads = 1e3 * design["feedback_kohm"], 1e-12 * design["feedback_pf"]
    bias, volts, celsius = design["bias_ma"], design["reverse_volts"], boards["celsius"]
    hertz = np.geomspace(1e3, 2e7, 200)[:, None]
    bands, s = np.gradient(hertz, axis=0), 2j * np.pi * hertz
    at_input = 1e-12 * (boards["stray_pf"] + 2 * bias + 60 / np.sqrt(1 + volts / 0.7))
    open_loop = 2 * np.pi * 1e7 * boards["speed"] * bias**0.7 / s
    admittance = 1 / ohms + s * (at_input + farads)
    gain = np.abs(1 / (1 + s * ohms * farads + ohms * admittance / open_loop))

    spectrum = bands * np.exp(-((hertz / 4e5) ** 2))
    distortion = 1e-7**2 * (spectrum * (gain - 1) ** 2).sum(axis=0) / spectrum.sum()
    thermal = 5.52e-23 * (273 + celsius) / ohms
    amplified = 6e-9**2 / bias * np.abs(admittance) ** 2
    noise = (bands * gain**2 * (thermal + amplified)).sum(axis=0) + (1e-4 / ohms) ** 2
    dark = 2e-11 * volts * 2 ** ((celsius - 25) / 10)
    return 1e9 * np.sqrt(distortion + noise + dark**2) + 0.1 * bias * boards["supply"]


def _wall_safety(design: Design, sites: Columns) -> Columns:
    toe, heel, base, stem, key = (design[name] for name in ("toe", "heel", "base", "stem", "key"))
    width, height, surcharge = toe + stem + heel, _WALL_METRES + base, sites["surcharge_kpa"]
    active = np.tan(np.radians(45 - sites["friction_degrees"] / 2)) ** 2
    water = sites["water_metres"] * np.exp(-2 * design["drain"])
    soil, load, wet = 9.5 * active * height**2, active * surcharge * height, 4.9 * water**2
    thrust, tipping = soil + load + wet, (soil / 3 + load / 2) * height + wet * water / 3

    # The base, the stem and the fill on the heel, in kN for each metre of wall.
    weights = np.array([24 * width * base, 24 * stem * _WALL_METRES, 19 * heel * _WALL_METRES])
    uplift = 4.9 * water * width
    down = weights.sum() - uplift
    righting = weights @ [width / 2, toe + stem / 2, width - heel / 2] - uplift * 2 * width / 3
    bearing_width = (width - np.abs(width - 2 * (righting - tipping) / down)).clip(min=0.01)
    friction = np.array([_SLIDING_FRICTION[ground] for ground in sites["ground"]])
    bearing = np.array([_BEARING_KPA[ground] for ground in sites["ground"]])
    safety = [
        (friction * down + 20 * (base + key) ** 2) / thrust,
        righting / tipping,
        bearing * bearing_width / down,
        1800 * (stem - 0.06) ** 2 / tipping,
        1800 * (base - 0.06) ** 2 / (down / bearing_width * toe**2 / 2 + 0.6 * tipping),
    ]
    return dict(zip(_SAFETY_FACTORS, safety, strict=True))


def _wall_cost(run: Columns) -> np.ndarray:
    toe, heel, base, stem, key = (run[name] for name in ("toe", "heel", "base", "stem", "key"))
    stands = scipy.special.ndtr(np.log([run[name] for name in _SAFETY_FACTORS]) / 0.12).prod(axis=0)
    concrete = (toe + stem + heel) * base + stem * _WALL_METRES + 0.5 * key
    digging = (heel + stem) * (_WALL_METRES + base) + 8 * key**2
    return 350 * concrete + 30 * digging + 400 * run["drain"] + 20_000 * (1 - stands)
