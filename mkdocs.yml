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
  - install.md
  - Studies:
      - study.md
      - risk.md
      - environments.md
      - constraints.md
      - trade-offs.md
      - model.md
      - how-sure.md
      - storage.md
      - updating.md
      - parallel.md
      - large-studies.md
      - spreadsheets.md
      - command-line.md
      - programs.md
      - plots.md
      - report.md
  - BoTorch:
      - botorch.md
      - scenario-ucb.md
  - Bandits:
      - best-arm.md
      - tree-search.md
  - Measurements:
      - benchmarks.md
      - speed.md
      - best-arm-benchmarks.md
      - tree-search-benchmarks.md
      - problems.md
  - Reference:
      - api.md
      - papers.md
      - limits.md
      - architecture.md
