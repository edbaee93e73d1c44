site_name: queuetune
site_description: Find the scheduler weights that meet your latency targets
strict: true
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a folder, with no server

theme:
  name: material
  font: false  # fonts would be fetched from another site
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

extra_css: [site.css]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Recipes:
      - Common tasks: recipes.md
      - What if?: what-if.md
      - Shared CPUs: cpus.md
      - Pools of workers: pools.md
      - Pricing a tier: pricing.md
      - In a notebook: notebook.md
  - Concepts:
      - The basic ideas: concepts.md
      - Will it hold tomorrow?: chance.md
      - The backtest: backtest.md
      - Policies and models: models.md
      - Methods: methods.md
  - Reference:
      - Commands: commands.md
      - Study files: study-file.md
      - Log formats and init: formats.md
      - Logs: logs.md
      - Knobs: knobs.md
      - JSON: json.md
      - Python: python.md
      - API:
          - Overview: api.md
          - models: api/models.md
          - The papers' modules: api/papers.md
          - optimize: api/optimize.md
          - games: api/games.md
          - studies: api/studies.md
      - The papers' results: formulas.md
      - Errata: errata.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/api]  # `make docs` copies the source there
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: [plot, to_frame]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_toc_entry: false
            show_source: false
            show_symbol_type_heading: true
