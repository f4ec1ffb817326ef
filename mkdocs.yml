site_name: etglm
use_directory_urls: false
exclude_docs: render.py
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [style.css]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      toc_depth: 2
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
nav:
  - index.md
  - Vignettes:
      - vignettes/getting_started.md
      - vignettes/reading_a_summary.md
      - vignettes/choosing_a_model.md
      - vignettes/auto.md
      - vignettes/health.md
      - vignettes/penguins.md
      - vignettes/incomes.md
      - vignettes/free_care.md
      - vignettes/survival.md
      - vignettes/discoveries.md
      - vignettes/two_dimensions.md
      - vignettes/starts_and_bases.md
      - vignettes/hjort_comparison.md
      - vignettes/regression.md
      - vignettes/large_data.md
  - Manual:
      - which_call.md
      - interface.md
      - reference.md
      - formulas.md
      - tables.md
      - kinds.md
      - inference.md
      - uncertainty.md
      - conditional.md
      - auto_given.md
      - intervals.md
      - joint.md
      - fdr.md
      - method.md
      - coming_from.md
      - limits.md
      - architecture.md
  - Benchmarks:
      - benchmarks.md
      - benchmarks/real.md
      - benchmarks/accuracy.md
      - benchmarks/inference.md
      - benchmarks/bands.md
      - benchmarks/conditional.md
      - benchmarks/intervals.md
      - benchmarks/survival.md
      - benchmarks/joint.md
      - benchmarks/fdr.md
      - benchmarks/checks.md
      - benchmarks/speed.md
