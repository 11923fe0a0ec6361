# The navigation comes from docs/index.md: see manual/hooks.py.
site_name: edgezoo
site_description: Time-series anomaly detectors for small devices
strict: true
use_directory_urls: false # So that the built pages also open straight from the disk.
hooks: [manual/hooks.py]

validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: material
  font: false # Web fonts would be fetched from the network.
  icon: {logo: material/pulse}
  features: [content.code.copy, navigation.footer, navigation.top, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      primary: blue grey
      toggle: {icon: material/weather-night, name: Dark}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
      toggle: {icon: material/weather-sunny, name: Light}

extra_css: [site.css]
extra:
  generator: false

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that a repository's viewer gives headings, so that one link works in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
