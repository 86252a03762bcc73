site_name: jaxorbit
site_description: Fast, differentiable astrodynamics on JAX
site_dir: build/site
strict: true
hooks: [tools/site_pages.py]  # the home page, the examples and the reference

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

extra_css: [site.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search:
      separator: '[\s\-.]+'
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false  # a model's fields are its parameters, which only
              warn_unknown_params: false  # tests/test_docstrings.py can see
            docstring_section_style: list
            filters: ["!^_", "!^tree_"]
            group_by_category: false
            inherited_members: true
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_source: false
            show_symbol_type_heading: true

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/constellation.md
      - tutorials/gradient.md
      - tutorials/transfer.md
      - tutorials/moon.md
      - tutorials/conjunction.md
      - tutorials/lifetime.md
      - tutorials/tracking.md
      - tutorials/operations.md
      - tutorials/own-force.md
      - examples.md
  - Manual:
      - conventions.md
      - propagation.md
      - forces.md
      - derivatives.md
      - orbit-determination.md
      - optimisation.md
      - missions.md
      - conjunctions.md
      - coverage.md
      - long-flights.md
      - three-bodies.md
      - toolbox.md
      - formats.md
      - command-line.md
      - scale.md
      - compilation.md
      - textbook.md
      - matlab.md
  - The project:
      - accuracy.md
      - performance.md
      - architecture.md
      - test-data.md
      - data.md
      - contributing.md
