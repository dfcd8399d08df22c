site_name: riskbo
theme: readthedocs
markdown_extensions: [tables, toc]
validation:
  anchors: warn
  omitted_files: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            members_order: source
            filters: public
            docstring_options:
              warn_missing_types: false

nav:
  - index.md
  - Learning:
      - learning/install.md
      - learning/study.md
      - learning/risk.md
      - learning/environments.md
      - learning/populations.md
      - learning/formulas.md
      - learning/how-sure.md
      - learning/best-arm.md
      - learning/tree-search.md
  - How-to:
      - how-to/spaces.md
      - how-to/constraints.md
      - how-to/trade-offs.md
      - how-to/whole-runs.md
      - how-to/cheap-runs.md
      - how-to/context.md
      - how-to/related.md
      - how-to/storage.md
      - how-to/updating.md
      - how-to/parallel.md
      - how-to/large-studies.md
      - how-to/spreadsheets.md
      - how-to/command-line.md
      - how-to/programs.md
      - how-to/plots.md
      - how-to/report.md
      - how-to/botorch.md
      - how-to/optuna.md
  - Reference:
      - reference/api.md
      - reference/model.md
      - reference/limits.md
      - reference/problems.md
      - reference/scenario-ucb.md
      - reference/papers.md
      - reference/architecture.md
  - Evidence:
      - evidence/benchmarks.md
      - evidence/populations.md
      - evidence/sign-off.md
      - evidence/speed.md
      - evidence/best-arm-benchmarks.md
      - evidence/tree-search-benchmarks.md
