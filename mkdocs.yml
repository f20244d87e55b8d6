site_name: mstpp
site_description: Find the network hidden in events, with multivariate spatiotemporal Hawkes processes
site_dir: build/site
use_directory_urls: false  # So that the site opens from the disk, without a server.
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, datasets/README.md, mstpp]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "!^(assessed|content|controlled|edge_prior|intensities|process)$"]  # These serve the package.

nav:
  - Start:
      - index.md
      - concepts.md
      - limits.md
      - upgrading.md
  - Tutorials:
      - Friendships from check-ins: tutorials/friendships.md
      - A network of crime types: tutorials/crime-types.md
      - Retaliation and unsolved incidents: tutorials/retaliation.md
  - Fitting:
      - input.md
      - models.md
      - output.md
      - controls.md
      - scaling.md
      - datasets.md
  - Analysis:
      - networks.md
      - ties.md
      - event-networks.md
      - attribution.md
      - near-repeat.md
      - checks.md
      - simulation.md
  - Other models:
      - cox.md
      - unreported.md
  - Evidence:
      - methods.md
      - benchmarks.md
      - Experiments: []  # docs/hooks.py lists every page of docs/experiments here.
  - Reference:
      - cli.md
      - api.md
      - Packages: []  # docs/hooks.py makes a page for each.
      - contributing.md
