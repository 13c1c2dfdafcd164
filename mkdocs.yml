# The manual as a site: `mkdocs serve` to read it, `mkdocs build --strict` to check it.
site_name: lasalle
site_description: An options exchange that you run yourself
site_dir: build/manual
use_directory_urls: false # so that the built pages also open as files

theme:
  name: material
  font: false # the default fonts come from the internet
  features: [content.code.copy, navigation.footer, navigation.tabs]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: black }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: black }

hooks: [scripts/manual_site.py]
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, examples]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as GitHub's

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., core]
          options:
            allow_inspection: false # read the source, and import none of it
            preload_modules: [lasalle_core]
            extensions: [scripts/manual_fields.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

# Pages under repository/ are the files outside docs/ that the manual links to.
nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - repository/examples/README.md
      - glossary.md
  - Testing software:
      - start/testing.md
      - testing.md
      - client.md
      - http.md
      - fix.md
      - fix-sessions.md
      - fix-cboe.md
      - repository/examples/certification/README.md
      - wire.md
      - operator.md
      - explain.md
  - Running a venue:
      - start/venue.md
      - running.md
      - configuration.md
      - chains.md
      - venue.md
      - access.md
      - page.md
      - monitoring.md
      - statement.md
      - recovery.md
      - verify.md
      - limits.md
      - hosts.md
      - sizing.md
  - Research:
      - start/research.md
      - scenarios.md
      - simulation.md
      - studies.md
      - strategies.md
      - covered-call.md
      - replay.md
      - plugins.md
  - Trading rules:
      - rules/README.md
      - rules/orders.md
      - rules/allocation.md
      - rules/group.md
      - rules/floor.md
      - rules/hal.md
      - rules/sal.md
      - rules/opening.md
      - rules/complex.md
      - rules/coa.md
      - rules/stock-option.md
      - rules/days.md
      - rules/later-orders.md
      - rules/aim.md
      - rules/protections.md
      - rules/settings.md
      - rules/filings.md
  - Changing the code:
      - start/code.md
      - architecture.md
      - repository/CONTRIBUTING.md
      - performance.md
  - Reference:
      - reference.md
      - public.md
      - repository/CHANGELOG.md
