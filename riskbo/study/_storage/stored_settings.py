"""Moved to `_settings.py`."""

from riskbo.study._settings import (
    NewerSettingsError,
    setting_from_json,
    setting_to_json,
    settings_from_json,
    settings_to_json,
)

__all__ = [
    "NewerSettingsError",
    "setting_from_json",
    "setting_to_json",
    "settings_from_json",
    "settings_to_json",
]
