# Every API process reports the same worker and stream series, so they are taken with max, not sum.
# Put the address of your copy of the manual before each runbook_url, to make it a link.
groups:
  - name: tickwise
    rules:
      - alert: TickwiseDown
        expr: absent(tickwise_redis_up == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No API process can be scraped and reach Redis."
          runbook_url: docs/on-call.md#tickwisedown

      - alert: TickwiseNoWorker
        expr: max by (partition) (tickwise_worker_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Partition {{ $labels.partition }} has no worker."
          runbook_url: docs/on-call.md#tickwisenoworker

      - alert: TickwiseLagging
        expr: max by (partition) (tickwise_consumer_lag_records) > 10000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Partition {{ $labels.partition }} is {{ $value }} records behind."
          runbook_url: docs/on-call.md#tickwiselagging

      - alert: TickwiseBehind
        expr: max(tickwise_problems{kind="behind"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A worker is learning ticks over ten seconds after they came."
          runbook_url: docs/on-call.md#tickwisebehind

      - alert: TickwiseNearlyFull
        expr: max by (partition) (tickwise_streams / tickwise_max_streams) >= 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Partition {{ $labels.partition }} is at {{ $value | humanizePercentage }} of max_streams."
          runbook_url: docs/on-call.md#tickwisenearlyfull

      - alert: TickwiseCheckpointsFailing
        expr: min by (partition) (tickwise_checkpoint_age_seconds) > 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Partition {{ $labels.partition }} is not being checkpointed."
          runbook_url: docs/on-call.md#tickwisecheckpointsfailing

      - alert: TickwiseNeedsAnOperator
        expr: max by (kind) (tickwise_problems{kind!~"settings|refused|calendar|worker|behind|capacity"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "/v1/status lists a problem of kind {{ $labels.kind }}."
          runbook_url: docs/on-call.md#tickwiseneedsanoperator

      - alert: TickwiseCalendarEnding
        expr: max(tickwise_problems{kind="calendar"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A calendar is running out; /v1/status has the remedy."
          runbook_url: docs/on-call.md#tickwisecalendarending

      # Duplicates are what a safe retry looks like, and a session is meant to leave ticks out.
      - alert: TickwiseRejectingTicks
        expr: |
          sum by (reason) (max by (partition, reason) (rate(tickwise_rejects_total{reason!~"duplicate|session"}[5m])))
            > 0.01 * scalar(sum(max by (partition) (rate(tickwise_ticks_total[5m]))))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of ticks are refused as {{ $labels.reason }}; see /v1/rejects."
          runbook_url: docs/on-call.md#tickwiserejectingticks

      - alert: TickwiseLosingTicks
        expr: max by (symbol) (tickwise_losing_ticks) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Ticks of {{ $labels.symbol }} keep being refused; /v1/status has the remedy."
          runbook_url: docs/on-call.md#tickwiselosingticks

      # Give a stream a calendar or a session, and this keeps to its market's hours.
      - alert: TickwiseStreamStale
        expr: |
          min by (symbol) (tickwise_stream_stale) == 1
            unless min by (symbol) (tickwise_stream_market_open) == 0
            unless max by (symbol) (tickwise_stream_resuming) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The forecast of {{ $labels.symbol }} is stale; `tickwise status` says why."
          runbook_url: docs/on-call.md#tickwisestreamstale

      # Those past TICKWISE_METRICS_STREAMS have no series of their own, so they are counted.
      - alert: TickwiseOtherStreamsStale
        expr: min by (reason) (tickwise_stale_streams{named="false"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} further streams are stale as {{ $labels.reason }}; `tickwise status` names them."
          runbook_url: docs/on-call.md#tickwiseotherstreamsstale

      # So that streams which have long been stale do not hide one that has just died.
      - alert: TickwiseMoreStreamsStale
        expr: |
          min by (reason) (tickwise_stale_streams{named="false"})
            > (min by (reason) (tickwise_stale_streams{named="false"} offset 15m) > 0)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The count of further stale streams has risen to {{ $value }}; `tickwise status` names them."
          runbook_url: docs/on-call.md#tickwisemorestreamsstale

      - alert: TickwiseCoverageLost
        expr: |
          max by (symbol) (tickwise_stream_level_ratio - tickwise_stream_coverage_ratio) > 0.03
            and max by (symbol) (tickwise_stream_steps_total) > 500
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The interval of {{ $labels.symbol }} is missing too often."
          runbook_url: docs/on-call.md#tickwisecoveragelost

      # On ticks a regime's name flickers, so it must hold for three quarters of ten minutes, and
      # a short lull does not end the alert. Change 2 to 1 to hear of "high" volatility too.
      - alert: TickwiseTurbulent
        expr: avg_over_time((max by (symbol) (tickwise_stream_regime_level) >= bool 2)[10m:15s]) >= 0.75
        for: 2m
        keep_firing_for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.symbol }} has moved into very high volatility."
          runbook_url: docs/on-call.md#tickwiseturbulent

      - alert: TickwiseStreamsUnwatched
        expr: max(tickwise_streams_omitted) > 0
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "{{ $value }} streams cannot raise the turbulent or coverage alerts; raise TICKWISE_METRICS_STREAMS."
          runbook_url: docs/on-call.md#tickwisestreamsunwatched
