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
  - Home: index.md
  - install.md
  - quickstart.md
  - Guide:
      - data.md
      - files.md
      - fitting.md
      - diagnostics.md
      - influence.md
      - laboratory.md
      - outputs.md
      - emulating.md
      - comparing.md
      - figures.md
      - saving.md
      - extending.md
  - tutorials.md
  - Method:
      - method.md
      - accuracy.md
      - performance.md
  - Reference:
      - api.md
      - command-line.md
      - architecture.md
