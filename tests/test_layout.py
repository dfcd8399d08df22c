"""What import-linter cannot see: private attributes."""

import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parent.parent
SOURCES = sorted((ROOT / "riskbo").rglob("*.py"))
# Those of named tuples, and BoTorch's and Optuna's that have no public equal.
OF_LIBRARIES = {
    "_replace",
    "_asdict",
    "_has_transformed_inputs",
    "_original_train_inputs",
    "_is_linear",
    "_task_feature",
    "_base_sampler",
    "_fixed_params",
    "_storage",
    "_study_id",
    "_trial_id",
}


def private_names(path):
    """The private attributes that a file defines, and those that it reads from other objects."""
    defined, read = set(), set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[:2] != "__":
            own = ast.unparse(node.value) in ("self", "cls", "super()")
            (defined if own else read).add(node.attr)
    return defined, read


def test_no_package_reads_the_private_attributes_of_another():
    defined, read = defaultdict(set), defaultdict(set)
    for path in SOURCES:
        package = path.relative_to(ROOT).parts[1]
        for found, names in zip((defined, read), private_names(path), strict=True):
            found[package] |= names
    foreign = {name: read[name] - defined[name] - OF_LIBRARIES for name in read}
    assert {name: found for name, found in foreign.items() if found} == {}
