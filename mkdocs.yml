site_name: swarmtorch
site_description: Kinetic, particle and macroscopic solvers for noisy self-propelled swarms
strict: true
use_directory_urls: false  # so that site/index.html works without a server
exclude_docs: /scripts/
extra_css: [style.css]
hooks: [docs/scripts/site_hooks.py]

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
not_in_nav: /tests/

theme:
  name: material
  font: false  # the site asks nothing of any other host
  palette: {primary: indigo}
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/scripts/plain_api.py]
            force_inspection: true  # a key's default exists only at run time
            heading_level: 3
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            docstring_section_style: list
            docstring_options:  # one entry may describe several arguments; a test checks them
              warn_missing_types: false
              warn_unknown_params: false

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - gallery.md
  - Swarms:
      - model.md
      - arenas.md
      - fixed_speed.md
      - mixtures.md
      - noise.md
      - following.md
      - steady.md
      - recordings.md
  - Runs:
      - pictures.md
      - outputs.md
      - python.md
      - extending.md
      - clusters.md
  - Trust:
      - accuracy.md
      - numerics.md
      - validation.md
      - performance.md
  - Reference:
      - configuration.md
      - api.md
      - architecture.md
