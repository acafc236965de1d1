vars:
  - work: data/stages

stages:
  sources:
    desc: Links that show DVC the mapping, and give an experiment the loans
    cmd: rnpv stage sources
    deps:
      - rnpv-version.txt
    params: [input, data]
    outs: ["${work}/sources": {cache: false}]

  outside:
    desc: Links that show DVC the series, scenarios and curve, with their settings
    cmd: rnpv stage outside
    deps:
      - rnpv-version.txt
    params: [params.yaml: null]
    outs: ["${work}/outside": {cache: false}]

  ingest:
    desc: Loan files to one row per loan
    cmd: rnpv stage ingest
    deps:
      - ${work}/outside/loans
      - ${input}
      - ${work}/sources
      - rnpv-version.txt
    params: [input, data]
    outs: ["${work}/ingest"]
    metrics: ["${work}/ingest.json": {cache: false}]

  regimes:
    desc: The effects of loan features, and the Bad and Good months
    cmd: rnpv stage regimes
    deps:
      - ${work}/outside/series
      - ${work}/ingest
      - rnpv-version.txt
    params: [regimes, default, valuation.late_roll_rates]
    outs: ["${work}/regimes"]
    metrics: ["${work}/regimes.json": {cache: false}]

  hazards:
    desc: Default and prepayment hazards by state, age, term and segment
    cmd: rnpv stage hazards
    deps:
      - ${work}/ingest
      - ${work}/regimes
      - rnpv-version.txt
    params: [default, valuation.late_roll_rates]
    outs: ["${work}/hazards"]
    metrics: ["${work}/hazards.json": {cache: false}]

  recovery:
    desc: Beta recovery moments by state
    cmd: rnpv stage recovery
    deps:
      - ${work}/ingest
      - ${work}/regimes
      - rnpv-version.txt
    params: [recovery]
    outs: ["${work}/recovery"]
    metrics: ["${work}/recovery.json": {cache: false}]

  model:
    desc: The fits as model.json, reconciled with what the loans paid
    cmd: rnpv stage model
    deps:
      - ${work}/outside/scenarios
      - ${work}/ingest
      - ${work}/regimes
      - ${work}/hazards
      - ${work}/recovery
      - rnpv-version.txt
    params: [data, regimes, default, recovery]
    outs: ["${work}/model"]
    metrics: ["${work}/model.json": {cache: false}]

  value:
    desc: The RNPV of the book, and of each segment's typical new loan
    cmd: rnpv stage value
    deps:
      - ${work}/outside/valuation
      - ${work}/ingest
      - ${work}/model
      - rnpv-version.txt
    params: [recovery, valuation, scenarios]
    outs: ["${work}/value"]
    metrics: ["${work}/value.json": {cache: false}]

  validation:
    desc: The hazards against a year that they were not fitted on
    cmd: rnpv stage validation
    deps:
      - ${work}/outside/series
      - ${work}/ingest
      - rnpv-version.txt
    params: [regimes, default]
    outs: ["${work}/validation"]
    metrics: ["${work}/validation.json": {cache: false}]

  backtest:
    desc: Forecasts from past dates against what followed
    cmd: rnpv stage backtest
    deps:
      - ${work}/outside/series
      - ${input}
      - ${work}/sources
      - ${work}/ingest
      - rnpv-version.txt
    params: [data, regimes, default, recovery, backtest]
    outs: ["${work}/backtest"]
    metrics: ["${work}/backtest.json": {cache: false}]

  report:
    desc: The HTML report, its workbook and the headline figures
    cmd: rnpv stage report
    deps:
      - ${work}/outside/valuation
      - ${work}/ingest
      - ${work}/ingest.json
      - ${work}/regimes
      - ${work}/regimes.json
      - ${work}/hazards
      - ${work}/hazards.json
      - ${work}/recovery
      - ${work}/recovery.json
      - ${work}/model
      - ${work}/model.json
      - ${work}/value
      - ${work}/value.json
      - ${work}/validation
      - ${work}/validation.json
      - ${work}/backtest
      - rnpv-version.txt
    params: [data, regimes, default, recovery, valuation, scenarios, backtest, limits, report]
    outs:
      - reports/report.html
      - reports/tables.xlsx
      - reports/model.json
      - reports/regimes.csv
      - reports/loan_values.csv
      - reports/rejected.csv
    metrics: [reports/metrics.json: {cache: false}]
