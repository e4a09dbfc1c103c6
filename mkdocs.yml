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
  - Bid for a portfolio:
      - tutorial.md
      - input-files.md
      - portfolio.md
      - departures.md
      - batteries-and-heat-pumps.md
      - bidding.md
      - backtest.md
      - reports.md
  - Keep it running:
      - daily-operation.md
      - price-feeds.md
      - alerts.md
      - clusters.md
  - Control devices:
      - control.md
      - http-api.md
      - dispatch.md
  - Study the method:
      - model.md
      - devices.md
      - scenarios.md
      - sweeps.md
      - paper.md
      - benchmarks.md
      - other-tools.md
  - Look up:
      - commands.md
      - settings.md
      - python.md
      - formats.md
  - Change the code:
      - architecture.md
