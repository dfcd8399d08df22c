"""Each result beside what the model would have predicted without it."""

import torch
from torch import Tensor

from riskbo._posterior import width_of
from riskbo._runtime import seeded_generator
from riskbo.study._formulas import on_cells
from riskbo.study._inference.surrogates import Surrogates

_DRAWS = 256
_MOST_FOR_FORMULA = 500  # results


def held_out(surrogates: Surrogates, name: str, level: float) -> Tensor:
    """`4 x n`: the results, their predictions, and the ends of those."""
    like, formula = surrogates.encoding.like, surrogates.settings.composed.get(name)
    if formula is None:
        widths = like.new_tensor([0, -1, 1]) * width_of(level)
        own = [r.outcomes[name] for r in surrogates.records(name) if r.source != "related"]
        predictions = surrogates.plain(name).leave_one_out(widths)[:, -len(own) :]
        return torch.cat([like.new_tensor([own]), predictions])

    generator, draws = seeded_generator(0), {}
    for output in formula.outputs:
        widths = torch.randn(_DRAWS, generator=generator, dtype=like.dtype, device="cpu").to(like)
        ids = [record.id for record in surrogates.records(output)]
        draws[output] = dict(
            zip(ids, surrogates.plain(output).leave_one_out(widths).T, strict=True)
        )
    records = [r for r in surrogates.results.of(name)[0] if all(r.id in d for d in draws.values())]
    columns, shares = [like.new_zeros(0, 4)], like.new_tensor([1, 1 - level, 1 + level]) / 2
    for record in records[-_MOST_FOR_FORMULA:]:
        cells = {column: [record.scenario.get(column)] for column in formula.columns}
        cells |= {output: found[record.id].tolist() for output, found in draws.items()}
        drawn = on_cells(formula.steps, [record.design], [record.nominal], cells)[name]
        values = like.new_tensor(drawn)
        result = like.new_tensor([record.outcomes[name]])
        columns.append(torch.cat([result, values.nanquantile(shares)]).unsqueeze(0))
    return torch.cat(columns).T
