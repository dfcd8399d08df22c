"""A study's settings as JSON. Study files hold this form: it may only grow."""

from typing import Any

from riskbo.environment import environment_from_json, environment_to_json
from riskbo.study._formulas import definition_from_json, definition_to_json
from riskbo.study._ranges import checked_ranges, range_to_json
from riskbo.study._settings import UPDATABLE, Settings
from riskbo.study._storage.kinds import kind_from_json, kind_to_json
from riskbo.study.space import CodedSpace

_KEYS = frozenset(
    [
        *("identity", "space", "risk", "direction", "seed", "strategy", "constraints"),
        *("strategy_options", "noise_sd", "retired", "objectives", "formulas"),
        *("definitions", "output_ranges", "all_scenarios", "context"),
    ]
)


class NewerSettingsError(ValueError):
    """Stored settings hold something that this release does not know."""


def settings_to_json(settings: Settings) -> dict[str, Any]:
    """All but the environment, which is stored beside it."""
    definitions = setting_to_json("formulas", settings.formulas)
    # Left out when unused, so that only the studies that use one need a release that has it.
    optional = {
        "strategy_options": settings.strategy_options,
        "noise_sd": settings.noise_sd,
        "retired": list(settings.retired),
        "objectives": setting_to_json("objectives", settings.objectives),
        "formulas": list(definitions),
        "definitions": {name: how for name, how in definitions.items() if how is not None},
        "output_ranges": setting_to_json("output_ranges", settings.output_ranges),
        "all_scenarios": settings.all_scenarios,
        "context": list(settings.context),
    }
    return {
        "identity": settings.identity,
        "space": setting_to_json("space", settings.space),
        "risk": setting_to_json("risk", settings.risk),
        "direction": settings.direction,
        "seed": str(settings.seed),  # other readers of JSON would round a large number
        "strategy": settings.strategy,
        "constraints": setting_to_json("constraints", settings.constraints),
    } | {key: value for key, value in optional.items() if value}


def settings_from_json(stored: dict[str, Any], environment: dict[str, Any]) -> Settings:
    if unknown := stored.keys() - _KEYS:
        raise NewerSettingsError(", ".join(sorted(unknown)))
    parts = {"objectives": [], "output_ranges": {}, **stored, "environment": environment}
    parts["formulas"] = dict.fromkeys(stored.get("formulas", ())) | stored.get("definitions", {})
    return Settings(
        **{name: setting_from_json(name, parts[name]) for name in UPDATABLE},
        identity=stored["identity"],
        direction=stored["direction"],
        seed=int(stored["seed"]),
        strategy=stored["strategy"],
        strategy_options=stored.get("strategy_options", {}),
        noise_sd=stored.get("noise_sd", {}),
        all_scenarios=stored.get("all_scenarios", False),
        context=tuple(stored.get("context", ())),
        retired=tuple(stored.get("retired", ())),
    )


def setting_to_json(name: str, value: Any) -> Any:
    """One of the `UPDATABLE` settings, or the context."""
    if name == "environment":
        return environment_to_json(value)
    if name == "context":
        return list(value)
    each = {"space": kind_to_json, "formulas": definition_to_json, "output_ranges": range_to_json}
    if name in each:
        return {key: each[name](item) for key, item in value.items()}
    return kind_to_json(value) if name == "risk" else list(map(kind_to_json, value))


def setting_from_json(name: str, stored: Any) -> Any:
    if name == "environment":
        return environment_from_json(stored)
    if name == "space":
        return CodedSpace({key: _known_kind(item) for key, item in stored.items()})
    if name == "formulas":  # an update by the second release kept only their names
        stored = dict.fromkeys(stored) if isinstance(stored, list) else stored
        return {key: definition_from_json(item) for key, item in stored.items()}
    if name == "output_ranges":
        return checked_ranges(stored)
    return _known_kind(stored) if name == "risk" else tuple(map(_known_kind, stored))


def _known_kind(stored: dict[str, Any]) -> Any:
    kind = stored["kind"]
    try:
        return kind_from_json(stored)
    except (KeyError, TypeError) as error:  # a class, or an argument of one, that is not here
        raise NewerSettingsError(f"{kind}: {error}") from error
