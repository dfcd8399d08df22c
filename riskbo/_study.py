"""`Study` as users get it: the loop of `study/`, and the report that is built on that."""

import os

from riskbo.study import Study as StudyLoop


class Study(StudyLoop):
    """A search for the design with the best risk over an environment.

    Args:
        space: A `Real`, `Integer` or `Choice` for each name, or `Space.from_table(...)`. With
            `{}` there is nothing to choose, and the study asks how reliable the one design is. Its
            first `Limit` then stands in for a `direction`.
        environment: The scenarios and their probabilities. Without it, and without a tolerance,
            the risk is over the scatter between repeats of a design.
        risk: What scores a design's outcomes over the scenarios. By default, `CVaR(tail=0.1)`.
        direction: `"maximize"`, or `"minimize"`, for which the bad tail is the high one.
        objectives: In place of `direction`, up to four `Objective`s to trade off.
        formulas: For each name, text such as `"gain >= 43 and power <= 2"`, a `Formula`, or a
            function of the design. An objective or a limit may name one; with `direction`, the
            one named `"value"` is the objective. The study models the outputs that they read.
            No trial breaks a `Limit` on a formula of the design alone.
        output_ranges: What an output can be, such as `{"yield": (0, 100), "wait": (0, None)}`. A
            result outside its range is kept, with a warning.
        seed: Decides every trial. By default the stored one, or a new one.
        strategy: `"auto"`, `"ucb"` (CV-UCB as published), `"thompson"`, `"scenario-ucb"` or
            `"random"`. What `"auto"`, the default, does may improve from one release to the next.
        strategy_options: For `"ucb"`, `beta`: the square of the bounds' width in sd. For
            `"scenario-ucb"`, `beta`, which may be `"schedule"`, and `scenario_bound`.
        constraints: Any number of `LinearConstraint`, `Forbid`, `AtMost` and `Limit`, and of rules
            between the variables as text, such as `"block * tile <= 1024"`.
        noise_sd: How much a result varies when the same trial is run again. By default it is
            learnt. 0 says that every output repeats exactly; another number is the standard
            deviation of the value; a dict gives one for each output that it names.
        all_scenarios: Whether a trial is a whole run: one design in every scenario, with a value
            for each. The budget then counts runs.
        context: The environment's features that are known before a design is chosen, such as
            `["moisture"]`. The study then learns the best design for each of their values.
        fidelities: The cost of a run at each level of detail, such as `{"coarse": 1, "fine": 60}`.
            The last is the true level, which answers are of. A trial's level is its
            `scenario["fidelity"]`, and a budget counts true runs.
        storage: A SQLite file, which keeps each ask and each result as it happens. If it
            exists, the study goes on from it; its space, environment and directions must be
            these. Other settings replace the stored ones, and any that is left out stays as it
            is stored. Settings from before an `update` undo it, with a warning.
        device: Where the model and the search run, such as `"cuda"`.
        dtype: `torch.float64`, or `torch.float32`.
    """

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the answer, how sure it is, and the trials as one HTML file that opens offline.

        Args:
            path: The file, such as `"report.html"`.
        """
        from riskbo._report import write_report

        file = self._ledger.file
        write_report(self, path, None if file is None else file.path.name)

    def _repr_html_(self) -> str:
        from riskbo._report import answer_html

        return f"<div>{answer_html(self)}{super()._repr_html_()}</div>"
