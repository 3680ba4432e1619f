site_name: jaxhr
site_description: Hüsler–Reiss tail dependence by clipped moments, in JAX and NumPy
site_dir: build/site
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

nav:
  - Start:
      - index.md
      - quickstart.md
  - The library:
      - studies.md
      - small-paper.md
      - gradients.md
      - jax.md
      - seasons.md
      - accelerators.md
      - from-r.md
      - method.md
      - paper.md
      - choosing.md
      - uncertainty.md
      - weights.md
      - auto.md
      - scores.md
      - likelihoods.md
      - models.md
      - graphs.md
      - tables.md
  - The risk model:
      - risk/rivers.md
      - risk/portfolio.md
      - risk/climate.md
      - risk/maps.md
      - risk/report.md
      - risk/options.md
      - risk/levels.md
      - risk/joint.md
  - Reference:
      - reference.md
      - performance.md

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/mathml.py]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
