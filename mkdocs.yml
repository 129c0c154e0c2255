site_name: gpytorch_alf
site_description: Gaussian process regression on curves

theme:
  name: material
  font: false
  features: [content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.superfences

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - method.md
  - data.md
  - files.md
  - fitting.md
  - laboratory.md
  - outputs.md
  - emulating.md
  - diagnostics.md
  - comparing.md
  - figures.md
  - saving.md
  - command-line.md
  - extending.md
  - performance.md
  - accuracy.md
  - architecture.md
  - api.md
