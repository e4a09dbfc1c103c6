site_name: cohem
use_directory_urls: false # so that the built pages open from disk
exclude_docs: "*.py"
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from another host
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - For an analyst:
      - tutorial.md
      - input-files.md
      - portfolio.md
      - departures.md
      - price-feeds.md
      - bidding.md
      - daily-operation.md
      - alerts.md
      - control.md
      - http-api.md
      - dispatch.md
      - backtest.md
      - reports.md
  - For a researcher:
      - model.md
      - devices.md
      - scenarios.md
      - clusters.md
      - sweeps.md
      - paper.md
      - benchmarks.md
  - Reference:
      - commands.md
      - settings.md
      - python.md
      - formats.md
      - architecture.md
