"""The scenarios that the world may choose, and their probabilities."""

from riskbo.environment._difference import (
    environment_difference as environment_difference,
    rows_difference as rows_difference,
)
from riskbo.environment._environment import (
    Environment,
    layout_of as layout_of,
    no_scenarios as no_scenarios,
    recombined as recombined,
    repeated as repeated,
)
from riskbo.environment._from_table import (
    described_options as described_options,
    design_columns as design_columns,
)
from riskbo.environment._given import given as given, groups_of as groups_of
from riskbo.environment._json import decode_cell as decode_cell, encode_cell as encode_cell
from riskbo.environment._lookup import label_key as label_key, same_cell as same_cell
from riskbo.environment._quantiles import Quantiles as Quantiles
from riskbo.environment._stored import (
    environment_from_json as environment_from_json,
    environment_to_json as environment_to_json,
)

# The other names are for riskbo's own layers.
__all__ = ["Environment"]
