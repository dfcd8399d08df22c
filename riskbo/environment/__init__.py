"""The scenarios that the world may choose, their probabilities, and what they stand for."""

from riskbo.environment._conditions import (
    REPEAT as REPEAT,
    Conditions as Conditions,
    Offsets as Offsets,
    Population as Population,
    built as built,
    offset_column as offset_column,
)
from riskbo.environment._distributions import Quantiles as Quantiles
from riskbo.environment._environment import (
    Environment,
    layout_of as layout_of,
    no_scenarios as no_scenarios,
    only_rows as only_rows,
    recombined as recombined,
    unnamed as unnamed,
)
from riskbo.environment._from_table import (
    described_options as described_options,
    design_columns as design_columns,
)
from riskbo.environment._given import given as given, groups_of as groups_of
from riskbo.environment._layout import label_key as label_key, same_cell as same_cell
from riskbo.environment._proposal import Draws as Draws, Proposal as Proposal, Target as Target
from riskbo.environment._stored import (
    decode_cell as decode_cell,
    encode_cell as encode_cell,
    environment_difference as environment_difference,
    environment_from_json as environment_from_json,
    environment_to_json as environment_to_json,
    rows_difference as rows_difference,
    same_population as same_population,
)

# The other names are for riskbo's own layers.
__all__ = ["Environment"]
