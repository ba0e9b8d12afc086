site_name: sparsegp
site_description: Exact Gaussian-process regression for time series in linear time
use_directory_urls: false # so that the site opens from a folder
theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.indexes, navigation.footer, content.code.copy]
hooks: [docs/hooks.py]
extra_css: [site.css]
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
            separate_signature: true
            line_length: 100
            show_bases: false
            members_order: source
            merge_init_into_class: true
            filters: ["!^_", "^__call__$"]
nav:
  - Start:
      - index.md
      - install.md
      - tutorial.md
      - from-celerite2.md
  - Gallery:
      - gallery/index.md
      - gallery/panel.md
      - gallery/trend.md
      - gallery/counts.md
      - gallery/light-curve.md
      - gallery/lag.md
      - gallery/planet.md
      - gallery/stations.md
      - gallery/solvers.md
      - gallery/paper.md
  - Guides:
      - forecasting.md
      - panels.md
      - updates.md
      - fitting.md
      - series.md
      - likelihoods.md
      - spatial.md
      - samplers.md
      - distributed.md
      - choosing-a-backend.md
  - Reference:
      - api.md
      - kernels.md
      - cli.md
      - files.md
      - backends.md
      - benchmarking.md
      - limits.md
      - performance.md
      - API:
          - reference/model.md
          - reference/kernels.md
          - reference/likelihoods.md
          - reference/data.md
          - reference/solvers.md
  - Internals:
      - method.md
      - internals/btd.md
      - internals/solvers.md
      - internals/searches.md
      - internals/default-model.md
      - internals/cost-model.md
      - writing-a-kernel.md
      - writing-a-backend.md
      - development.md
