site_name: o2cp-sklearn
site_description: Prediction intervals for multi-step forecasts that keep their coverage
strict: true
use_directory_urls: false # so that the built pages also open from a disk
exclude_docs: |
  __pycache__/
  /parameters_as_written.py

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.snippets:
      check_paths: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/parameters_as_written.py]
            filters: ["!^_", "!^get_test_params$"]
            inherited_members: true
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Contents: index.md
  - start-here.md
  - settings.md
  - How to:
      - how-to/check.md
      - how-to/several-models.md
      - how-to/anomalies.md
      - how-to/pipelines.md
      - how-to/future-x.md
      - how-to/panels.md
      - how-to/slow-models.md
      - how-to/tables.md
      - how-to/quantiles.md
      - how-to/hubs.md
      - how-to/covariates.md
      - how-to/totals.md
      - how-to/messy-data.md
      - how-to/objectives.md
      - how-to/arrays.md
  - Reference:
      - reference/glossary.md
      - reference/installing.md
      - reference/limits.md
      - Changelog: reference/changelog.md
      - reference/table-formats.md
      - reference/calendars.md
      - reference/estimator.md
      - reference/table-calibrator.md
      - reference/array-calibrator.md
      - reference/methods.md
      - reference/objectives.md
      - reference/metrics.md
      - reference/plotting.md
  - Explanations:
      - explanation/guarantees.md
      - explanation/proofs.md
      - explanation/how-it-works.md
      - explanation/departures.md
      - explanation/prior.md
      - explanation/architecture.md
  - Benchmarks:
      - benchmarks/results.md
      - benchmarks/features.md
      - benchmarks/speed.md
      - benchmarks/paper.md
      - benchmarks/data.md
