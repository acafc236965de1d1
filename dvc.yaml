# DVC does not follow imports, so each stage lists its code, by folder. tests/test_dvc.py checks the
# lists.
vars:
  - code: pipeline/rnpv
  - work: data/stages

stages:
  sources:
    desc: Links that show DVC the mapping, and give an experiment the loans
    cmd: rnpv stage sources
    deps:
      - ${code}/stages.py
      - ${code}/params.py
      - ${code}/data_params.py
      - ${code}/adjustments.py
      - ${code}/basics
      - ${code}/runtime
      - ${code}/reading
    params: [input, data]
    outs: ["${work}/sources": {cache: false}]

  outside:
    desc: Links that show DVC the series, scenarios and curve, with their settings
    cmd: rnpv stage outside
    deps:
      - ${code}/stages.py
      - ${code}/params.py
      - ${code}/data_params.py
      - ${code}/adjustments.py
      - ${code}/basics
      - ${code}/runtime
      - ${code}/reading
    params: [params.yaml: null]
    outs: ["${work}/outside": {cache: false}]

  ingest:
    desc: Loan files to one row per loan
    cmd: rnpv stage ingest
    deps:
      - ${work}/outside/loans
      - ${input}
      - ${work}/sources
      - ${code}/stages.py
      - ${code}/params.py
      - ${code}/data_params.py
      - ${code}/adjustments.py
      - ${code}/unapplied.py
      - ${code}/basics
      - ${code}/runtime
      - ${code}/contracts
      - ${code}/engine
      - ${code}/reading
      - ${code}/histories
    params: [input, data]
    outs: ["${work}/ingest"]
    metrics: ["${work}/ingest.json": {cache: false}]

  regimes:
    desc: The effects of loan features, and the Bad and Good months
    cmd: rnpv stage regimes
    deps:
      - ${work}/outside/series
      - ${work}/ingest
      - ${code}/stages.py
      - ${code}/params.py
      - ${code}/data_params.py
      - ${code}/adjustments.py
      - ${code}/basics
      - ${code}/runtime
      - ${code}/economy
      - ${code}/contracts
      - ${code}/model
      - ${code}/reading
      - ${code}/histories
      - ${code}/estimation
      - ${code}/report/metrics.py
    params: [regimes, default, valuation.late_roll_rates]
    outs: ["${work}/regimes"]
    metrics: ["${work}/regimes.json": {cache: false}]

  hazards:
    desc: Default and prepayment hazards by state, age, term and segment
    cmd: rnpv stage hazards
    deps:
      - ${work}/ingest
      - ${work}/regimes
      - ${code}/stages.py
      - ${code}/params.py
      - ${code}/data_params.py
      - ${code}/adjustments.py
      - ${code}/basics
      - ${code}/runtime
      - ${code}/contracts
      - ${code}/model
      - ${code}/reading
      - ${code}/histories
      - ${code}/estimation
      - ${code}/report/metrics.py
    params: [default, valuation.late_roll_rates]
    outs: ["${work}/hazards"]
    metrics: ["${work}/hazards.json": {cache: false}]

  recovery:
    desc: Beta recovery moments by state
    cmd: rnpv stage recovery
    deps:
      - ${work}/ingest
      - ${work}/regimes
      - ${code}/stages.py
      - ${code}/params.py
      - ${code}/data_params.py
      - ${code}/adjustments.py
      - ${code}/basics
      - ${code}/runtime
      - ${code}/contracts
      - ${code}/model
      - ${code}/engine
      - ${code}/reading
      - ${code}/histories
      - ${code}/estimation
      - ${code}/report/metrics.py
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
      - ${code}/stages.py
      - ${code}/params.py
      - ${code}/data_params.py
      - ${code}/adjustments.py
      - ${code}/basics
      - ${code}/runtime
      - ${code}/economy
      - ${code}/contracts
      - ${code}/model
      - ${code}/engine
      - ${code}/reading
      - ${code}/histories
      - ${code}/estimation
      - ${code}/valuation
      - ${code}/evaluation
      - ${code}/unapplied.py
      - ${code}/monitoring/manifest.py
      - ${code}/report/metrics.py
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
      - ${code}/stages.py
      - ${code}/params.py
      - ${code}/data_params.py
      - ${code}/adjustments.py
      - ${code}/basics
      - ${code}/runtime
      - ${code}/economy
      - ${code}/impairment
      - ${code}/contracts
      - ${code}/model
      - ${code}/engine
      - ${code}/reading
      - ${code}/histories
      - ${code}/valuation
      - ${code}/report/metrics.py
    params: [recovery, valuation, scenarios]
    outs: ["${work}/value"]
    metrics: ["${work}/value.json": {cache: false}]

  validation:
    desc: The hazards against a year that they were not fitted on
    cmd: rnpv stage validation
    deps:
      - ${work}/outside/series
      - ${work}/ingest
      - ${code}/stages.py
      - ${code}/params.py
      - ${code}/data_params.py
      - ${code}/adjustments.py
      - ${code}/basics
      - ${code}/runtime
      - ${code}/economy
      - ${code}/contracts
      - ${code}/model
      - ${code}/engine
      - ${code}/reading
      - ${code}/histories
      - ${code}/estimation
      - ${code}/valuation
      - ${code}/evaluation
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
      - ${code}/stages.py
      - ${code}/params.py
      - ${code}/data_params.py
      - ${code}/adjustments.py
      - ${code}/unapplied.py
      - ${code}/basics
      - ${code}/runtime
      - ${code}/economy
      - ${code}/contracts
      - ${code}/model
      - ${code}/engine
      - ${code}/reading
      - ${code}/histories
      - ${code}/estimation
      - ${code}/valuation
      - ${code}/evaluation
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
      - ${code}
    params: [data, regimes, default, recovery, valuation, scenarios, backtest, limits, report]
    outs:
      - reports/report.html
      - reports/tables.xlsx
      - reports/model.json
      - reports/regimes.csv
      - reports/loan_values.csv
      - reports/rejected.csv
    metrics: [reports/metrics.json: {cache: false}]
