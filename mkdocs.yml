site_name: sparsegp
site_description: Exact Gaussian-process regression for time series in linear time
use_directory_urls: false # so that the site opens from a folder
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/hooks.py]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., backends]
          options:
            allow_inspection: false
            preload_modules: [sparsegp_backends]
            heading_level: 2
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            filters: ["!^_", "^__call__$"]
nav:
  - Home: index.md
  - Using it:
      - tutorial.md
      - tutorial-series.md
      - kernels.md
      - fitting.md
      - forecasting.md
      - panels.md
      - series.md
      - likelihoods.md
      - api.md
      - samplers.md
      - from-celerite2.md
      - cli.md
      - files.md
      - distributed.md
      - limits.md
  - Solvers:
      - choosing-a-backend.md
      - backends.md
      - benchmarking.md
  - Extending it:
      - writing-a-kernel.md
      - writing-a-backend.md
      - development.md
  - How it works:
      - method.md
      - internals/searches.md
      - internals/cost-model.md
      - internals/btd.md
      - performance.md
  - API reference:
      - reference/model.md
      - reference/kernels.md
      - reference/likelihoods.md
      - reference/data.md
      - reference/solvers.md
