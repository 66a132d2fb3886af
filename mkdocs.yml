site_name: qap-jax
site_description: A fast solver for the Quadratic Assignment Problem, in JAX
# Links then name files, so the built site opens from a folder, with no server.
use_directory_urls: false
exclude_docs: tools/

nav:
  - Home: index.md
  - Concepts: concepts.md
  - Tutorials:
      - A first solve: first-solve.md
      - A seating plan: seating.md
      - A workshop's layout: layout.md
      - Graph matching: graph-matching.md
  - Guides:
      - Choosing a method: choosing.md
      - Constraints and several flows: capacities.md
      - Large and sparse problems: large-problems.md
      - Batches and long jobs: batches.md
      - Sweeps and experiments: experiments.md
      - Several machines: clusters.md
      - GPUs: gpu.md
      - Compiling and the cache: compiling.md
      - Inside your own JAX program: on-device.md
      - A local search of your own: new-local-search.md
      - A method of your own: new-methods.md
      - Building blocks: building-blocks.md
  - Reference:
      - The command line: command-line.md
      - File formats: files.md
      - Methods: methods.md
      - The Python API: api.md
      - Problems and solving: reference/solving.md
      - Method and search classes: reference/methods.md
      - Files, measures and plots: reference/tools.md
      - Kernels and base classes: reference/blocks.md
  - Benchmarks:
      - Speed and quality: benchmarks.md
      - Large problems: large-benchmarks.md
      - The paper, reproduced: paper.md
  - Development:
      - Contributing: CONTRIBUTING.md
      - Architecture: architecture.md

theme:
  name: material
  font: false  # Web fonts would be fetched from the network.
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

# Under --strict, each of these warnings fails the build.
validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

hooks: [docs/tools/hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/tools/docstrings.py]
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            heading_level: 3
            # A class shows only the members that its page lists, since the others are internal.
            members: false
            inherited_members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
