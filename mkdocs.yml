# `mkdocs serve` shows the manual, and `mkdocs build` writes it to site/.
site_name: dist_sim
use_directory_urls: false
theme:
  name: material
  font: false  # the pages load nothing from elsewhere
  features: [navigation.sections, content.code.copy]

nav:
  - index.md
  - Guides:
      - paper.md
      - compare.md
      - factorial.md
      - tutorial.md
      - impute.md
      - reweight.md
      - cluster.md
  - Topics:
      - your-data.md
      - rules.md
      - advice.md
      - estimates.md
      - estimands.md
      - populations.md
      - long-studies.md
      - own-methods.md
      - python.md
  - Reference:
      - methods.md
      - trees.md
      - imputation.md
      - settings.md
      - output.md
      - reference.md
      - glossary.md
      - upgrading.md
  - Evidence:
      - results.md
      - performance.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature: false
            show_source: false
