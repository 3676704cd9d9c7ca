site_name: imgrecon
site_description: Fast total-variation deblurring on the CPU, with nothing to tune
theme: readthedocs

# The hook lays the site out like the repository, so that one link serves both, and makes the menu.
hooks: [docs/site_layout.py]
use_directory_urls: false
watch: [README.md, imgrecon]

validation:
  absolute_links: warn
  anchors: warn
  unrecognized_links: ignore # links to folders, which the hook checks

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that a forge gives to headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/doctest_sections.py]
            filters: public
            heading_level: 3
            members_order: __all__
            merge_init_into_class: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
