"""What a study hands back. Values are in the user's units."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from riskbo._display import Readable, html_text

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_IF_ANY = (
    "failures",
    "over",
    "doubts",
    "failing_specs",
    "interval",
    "share_worse",
    "share_meeting_all",
    "runs_to_settle",
    "reused",
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Trial(Readable):
    """One evaluation to make: a design in a scenario.

    Attributes:
        id: Its number in the study, from 0.
        design: A value for each variable: as built, where it has a tolerance.
        scenario: The environment's whole row.
    """

    id: int
    design: dict[str, Any]
    scenario: dict[str, Any]
    _study: str | None = field(default=None, repr=False, compare=False)


class Doubt(str):
    """A reason to distrust an answer. It reads as a sentence; code tells doubts apart by `kind`."""

    kind: str

    def __new__(cls, sentence: str, *, kind: str = "") -> Self:
        doubt = super().__new__(cls, sentence)
        doubt.kind = kind
        return doubt


@dataclass(frozen=True, kw_only=True, repr=False)
class LimitOutcome(Readable):
    """How a design stands against one `Limit`.

    Attributes:
        value: The output's risk, in the limit's own bad tail.
        interval: The lowest and highest that it could be; None if it was measured in the study's
            own scenarios, or is a worst case in fresh ones.
        side: `"lower"` or `"upper"`. Of a limit with both bounds, the one nearer to being missed.
        met: Whether the whole interval, or the measured value, is within the limit.
        verdict: `"met"`; `"broken"` if all of the interval is past the limit; else `"unsure"`.
        other_side: Of a limit with both bounds, how the design stands against the other one.
        failure_rate: The share of conditions in which the output is past this bound, if known.
        failure_interval: The lowest and highest that this share could be.
        likeliest_failure: In a population, the likeliest conditions in which the model expects the
            bound to be broken, if any. Tolerances' offsets are named as in `width_offset`.
    """

    value: float
    interval: tuple[float, float] | None
    side: str
    met: bool = field(repr=False)
    verdict: str
    other_side: "LimitOutcome | None" = field(default=None, repr=False)
    failure_rate: float | None = None
    failure_interval: tuple[float, float] | None = None
    likeliest_failure: dict[str, Any] | None = None

    def _summary(self) -> dict[str, Any]:
        shown = super()._summary().items()
        return {n: part for n, part in shown if part is not None or "failure" not in n}


def limit_outcome(
    value: float, interval: tuple[float, float] | None, side: str, bound: float
) -> LimitOutcome:
    """How a risk stands against a `bound` on its `side`. NaN is unsure."""
    sign = 1 if side == "lower" else -1
    rounding = 1e-12 * abs(bound)  # so that a yield of 19 in 20 meets a bound of 0.95
    margins = [sign * (end - bound) + rounding for end in interval or (value,)]
    met, broken = all(m >= 0 for m in margins), all(m < 0 for m in margins)
    verdict = "met" if met else "broken" if broken else "unsure"
    return LimitOutcome(value=value, interval=interval, side=side, met=met, verdict=verdict)


Judged = tuple[float, LimitOutcome]  # with the margin by which its bound is met


def tightest(judged: Iterable[Judged]) -> Judged:
    """The nearest to being missed. A broken one comes before an unsure one, however wide."""
    verdicts = ["broken", "unsure", "met"]
    return min(judged, key=lambda one: (verdicts.index(one[1].verdict), one[0]))


def _joined(sides: Iterable[Judged]) -> Judged:
    both = list(sides)
    margin, outcome = tightest(both)
    other = next((one for _, one in both if one is not outcome), None)
    return margin, replace(outcome, other_side=other)


def limit_fields(names: Sequence[str], sides: Iterable[Iterable[Judged]]) -> dict[str, Any]:
    """A result's `limits` and `outcomes`, from each limit's name and its one or two sides."""
    limits = list(zip(names, map(_joined, sides), strict=True))
    return {
        "limits": tuple(outcome for _, (_, outcome) in limits),
        "outcomes": {name: tightest(j for n, j in limits if n == name)[1] for name in names},
    }


@dataclass(frozen=True, kw_only=True, repr=False)
class ObjectiveOutcome(Readable):
    """How a design does in one `Objective`.

    Attributes:
        value: The output's risk.
        interval: The lowest and highest that it could be; None where a `LimitOutcome`'s is.
    """

    value: float
    interval: tuple[float, float] | None


@dataclass(frozen=True, kw_only=True, repr=False)
class _Verdict(Readable):
    design: dict[str, Any]
    value: float
    outcomes: dict[str, LimitOutcome]
    objectives: dict[str, ObjectiveOutcome] = field(default_factory=dict)
    limits: tuple[LimitOutcome, ...] = field(default=(), repr=False)

    @property
    def missed(self) -> tuple[str, ...]:
        """The names of the limits that the design is not shown to meet."""
        return tuple(name for name, outcome in self.outcomes.items() if not outcome.met)

    @property
    def feasible(self) -> bool:
        """Whether the design is shown to meet every limit."""
        return not self.missed

    def _summary(self) -> dict[str, Any]:
        shown = super()._summary()
        for name in _SHOWN_IF_ANY:
            if not shown.get(name, True):
                del shown[name]
        if len(objectives := shown.pop("objectives")) > 1:
            shown["objectives"] = objectives
        if shown.pop("outcomes"):
            shown["feasible"] = self.feasible
            shown |= {"missed": self.missed} if self.missed else {}
            shown["outcomes"] = self.outcomes
        return shown


@dataclass(frozen=True, kw_only=True, repr=False)
class Assessment(_Verdict):
    """What the model believes of one design.

    Attributes:
        design: A value for each variable.
        value: The posterior mean of the design's risk; with several objectives, of the first.
        interval: The lowest and highest that the risk could be, at `level`.
        level: The interval's probability.
        objectives: An `ObjectiveOutcome` for each objective, by name.
        limits: A `LimitOutcome` for each `Limit`, in order.
        outcomes: For each limited name, that of its tightest limit.
        doubts: A sentence for each way in which the results contradict the model.
        failing_specs: Where an objective or a limit is a yield: for the text of each spec, the
            estimated share of conditions in which it fails, worst first.
        share_worse: Where a worst case is taken over rows that stand for a population: the most of
            that population which could be worse than all of them.
    """

    interval: tuple[float, float]
    level: float = field(repr=False)
    doubts: tuple[Doubt, ...] = ()
    failing_specs: Mapping[str, float] = field(default_factory=dict)
    share_worse: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class NextStep(Readable):
    """What to do now.

    Attributes:
        action: `"run"` more trials, `"validate"` the design, `"relax"` a limit, `"investigate"`
            failures or a validation that went badly, or `"stop"`.
        reason: Why, and where, in a sentence or two.
    """

    action: str
    reason: str


@dataclass(frozen=True, kw_only=True, repr=False)
class Recommendation(Assessment):
    """The design to use: an `Assessment`, how it stands against all others, and what next.

    Attributes:
        gap: How much better any other design could still be: the best optimistic risk
            anywhere, less this design's pessimistic risk. It says nothing of a design that is not
            `feasible`, and is then not shown.
        failures: How many trials failed. A crash may hide exactly the bad tail.
        over: What the risks are taken over, such as "the distributions" or "your 12 scenarios".
        next_step: What to do now, as a `NextStep`.
    """

    gap: float
    failures: int
    over: str = ""
    next_step: NextStep = NextStep(action="run", reason="Run more trials.")

    def _summary(self) -> dict[str, Any]:
        shown = super()._summary() | {"next_step": self.next_step.action}
        return {name: part for name, part in shown.items() if name != "gap" or self.feasible}

    def _repr_html_(self) -> str:
        return f"<div>{super()._repr_html_()}<p>{html_text(self.next_step.reason)}</p></div>"


@dataclass(frozen=True, kw_only=True, repr=False)
class Validation(_Verdict):
    """One design's risk, measured by running it once in every scenario.

    Attributes:
        design: A value for each variable.
        value: The risk of the results. NaN if a run failed and no `failure_value` scored it.
        objectives: As in an `Assessment`.
        limits: As in an `Assessment`.
        outcomes: As in an `Assessment`.
        interval: In fresh scenarios, where the risk of their whole population lies, at `level`.
            None for a worst case, and in the study's own scenarios, on which the design was chosen.
        level: In fresh scenarios, the confidence of the intervals and of `share_worse`.
        share_worse: In fresh scenarios, the most of their population that could give an output
            worse than any of these runs did.
        share_meeting_all: With several limits that each speak of a share of conditions, the share
            in which they all hold together; in fresh scenarios, with its exact interval.
        runs_to_settle: If a limit is unsure, about how many runs a further validation needs.
        failures: How many runs failed.
        reused: How many of the runs were made by an earlier call, and not run again.
        trials: The runs, as rows of `Study.to_frame`.
    """

    interval: tuple[float, float] | None = None
    level: float | None = field(default=None, repr=False)
    share_worse: float | None = None
    share_meeting_all: ObjectiveOutcome | None = None
    runs_to_settle: int | None = None
    failures: int
    reused: int = field(default=0, compare=False)
    trials: "pd.DataFrame" = field(repr=False, compare=False)
