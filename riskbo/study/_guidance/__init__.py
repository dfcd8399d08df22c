"""What to make of the models' answers: which design to keep, what to do next, and what matters."""

from riskbo.study._guidance.choice import (
    Obstacles as Obstacles,
    advised_design as advised_design,
    chosen_trade_off as chosen_trade_off,
    limits_met as limits_met,
    obstacles_to as obstacles_to,
    recommendation as recommendation,
)
from riskbo.study._guidance.evidence import (
    awaited as awaited,
    contexts_of as contexts_of,
    failing_rows as failing_rows,
    is_fresh as is_fresh,
    is_too_early as is_too_early,
    is_yield as is_yield,
    modelled as modelled,
    never_varies as never_varies,
    partners_of as partners_of,
    specs_of as specs_of,
    usual_range as usual_range,
    validated_designs as validated_designs,
    warn_of_small_budget as warn_of_small_budget,
    weights_of as weights_of,
)
from riskbo.study._guidance.next_step import (
    contradictions as contradictions,
    first_step as first_step,
    how_to_validate as how_to_validate,
    passes_nowhere as passes_nowhere,
)
from riskbo.study._guidance.phrases import (
    amount as amount,
    context_in_words as context_in_words,
    demand_of as demand_of,
    design_in_words as design_in_words,
    gap_in_words as gap_in_words,
    goal_of as goal_of,
    miss_in_words as miss_in_words,
    population_in_words as population_in_words,
    scenario_label as scenario_label,
    scenarios_in_words as scenarios_in_words,
    setting as setting,
    sides_judged as sides_judged,
    spoken as spoken,
)
from riskbo.study._guidance.variation import (
    drawn_for as drawn_for,
    feature_shares as feature_shares,
    importance as importance,
    outcomes_of as outcomes_of,
    variable_shares as variable_shares,
)
