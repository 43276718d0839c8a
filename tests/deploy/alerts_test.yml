rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

# In each case one series is healthy and one is not, and two API processes report some.
tests:
  - interval: 1m
    input_series:
      - {series: 'tickwise_redis_up{instance="a"}', values: "1x9 0x10"}
      - {series: 'tickwise_redis_up{instance="b"}', values: "0x19"}
      - {series: 'tickwise_worker_up{partition="0"}', values: "1x19"}
      - {series: 'tickwise_worker_up{partition="1"}', values: "1 0 1 1 0x15"}
      - {series: 'tickwise_consumer_lag_records{partition="0",instance="a"}', values: "6000x19"}
      - {series: 'tickwise_consumer_lag_records{partition="0",instance="b"}', values: "6000x19"}
      - {series: 'tickwise_consumer_lag_records{partition="1"}', values: "20000x19"}
      - {series: 'tickwise_checkpoint_age_seconds{partition="0"}', values: "3x19"}
      - {series: 'tickwise_checkpoint_age_seconds{partition="1"}', values: "0+60x19"}
      - {series: 'tickwise_problems{kind="settings"}', values: "1x19"}
      - {series: 'tickwise_problems{kind="gap"}', values: "0x4 1x15"}
      - {series: 'tickwise_problems{kind="refused"}', values: "1x19"}
      - {series: 'tickwise_losing_ticks{symbol="A"}', values: "1 1 stale"}
      - {series: 'tickwise_losing_ticks{symbol="B"}', values: "1x19"}
      - {series: 'tickwise_rejects_total{partition="0",reason="session"}', values: "0+500x19"}
      - {series: 'tickwise_ticks_total{partition="0"}', values: "0+1000x19"}
      - {series: 'tickwise_rejects_total{partition="0",reason="late"}', values: "0+50x19"}
      - {series: 'tickwise_rejects_total{partition="0",reason="duplicate"}', values: "0+500x19"}
      - {series: 'tickwise_rejects_total{partition="0",reason="invalid",instance="a"}', values: "0+6x19"}
      - {series: 'tickwise_rejects_total{partition="0",reason="invalid",instance="b"}', values: "0+6x19"}
      - {series: 'tickwise_stream_stale{symbol="A"}', values: "0 1 1 0x16"}
      - {series: 'tickwise_stream_stale{symbol="B"}', values: "1x19"}
      - {series: 'tickwise_stream_level_ratio{symbol="A"}', values: "0.95x19"}
      - {series: 'tickwise_stream_level_ratio{symbol="B"}', values: "0.95x19"}
      - {series: 'tickwise_stream_level_ratio{symbol="young"}', values: "0.95x19"}
      - {series: 'tickwise_stream_coverage_ratio{symbol="A"}', values: "0.94x19"}
      - {series: 'tickwise_stream_coverage_ratio{symbol="B"}', values: "0.88x19"}
      - {series: 'tickwise_stream_coverage_ratio{symbol="young"}', values: "0.8x19"}
      - {series: 'tickwise_stream_steps_total{symbol="A"}', values: "900x19"}
      - {series: 'tickwise_stream_steps_total{symbol="B"}', values: "900x19"}
      - {series: 'tickwise_stream_steps_total{symbol="young"}', values: "60x19"}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 3m
        exp_samples: []
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="TickwiseDown"}', value: 1}
          - {labels: '{alertname="TickwiseNoWorker",partition="1"}', value: 1}
          - {labels: '{alertname="TickwiseLagging",partition="1"}', value: 1}
          - {labels: '{alertname="TickwiseCheckpointsFailing",partition="1"}', value: 1}
          - {labels: '{alertname="TickwiseNeedsAnOperator",kind="gap"}', value: 1}
          - {labels: '{alertname="TickwiseRejectingTicks",reason="late"}', value: 1}
          - {labels: '{alertname="TickwiseLosingTicks",symbol="B"}', value: 1}
          - {labels: '{alertname="TickwiseStreamStale",symbol="B"}', value: 1}
          - {labels: '{alertname="TickwiseCoverageLost",symbol="B"}', value: 1}

  # All are stale from a night, and the market opens at 10m, but for "shut". "ticks" steps at once,
  # "bars" is not due for an hour, and "dead" was due at 12m.
  - interval: 1m
    input_series:
      - {series: 'tickwise_redis_up', values: "1x25"}
      - {series: 'tickwise_problems{kind="calendar"}', values: "0x11 1x14"}
      - {series: 'tickwise_stream_stale{symbol="shut"}', values: "1x25"}
      - {series: 'tickwise_stream_market_open{symbol="shut"}', values: "0x25"}
      - {series: 'tickwise_stream_resuming{symbol="shut"}', values: "0x25"}
      - {series: 'tickwise_stream_stale{symbol="ticks"}', values: "1x10 0x14"}
      - {series: 'tickwise_stream_market_open{symbol="ticks"}', values: "0x9 1x15"}
      - {series: 'tickwise_stream_resuming{symbol="ticks"}', values: "0x25"}
      - {series: 'tickwise_stream_stale{symbol="bars"}', values: "1x25"}
      - {series: 'tickwise_stream_market_open{symbol="bars"}', values: "0x9 1x15"}
      - {series: 'tickwise_stream_resuming{symbol="bars"}', values: "0x9 1x15"}
      - {series: 'tickwise_stream_stale{symbol="dead"}', values: "1x25"}
      - {series: 'tickwise_stream_market_open{symbol="dead"}', values: "0x9 1x15"}
      - {series: 'tickwise_stream_resuming{symbol="dead"}', values: "0x9 1 1 0x13"}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[16m])
        eval_time: 16m
        exp_samples: []
      - expr: max without (alertstate) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="TickwiseStreamStale",severity="warning",symbol="dead"}', value: 1}
          - {labels: '{alertname="TickwiseCalendarEnding",severity="warning"}', value: 1}

  # "storm" is turbulent from 10m to 40m, but for a lull at 25m. "bursts" is for a minute in three,
  # "brief" for five minutes, and "new" only at its first sample. "high" stays a level below.
  - interval: 1m
    input_series:
      - {series: 'tickwise_redis_up', values: "1x70"}
      - {series: 'tickwise_streams_omitted', values: "0x59 400x10"}
      - {series: 'tickwise_stream_regime_level{symbol="storm",instance="a"}', values: "0x9 2x14 1x4 2x9 0x30"}
      - {series: 'tickwise_stream_regime_level{symbol="storm",instance="b"}', values: "0x9 2x14 1x4 2x9 0x30"}
      - {series: 'tickwise_stream_regime_level{symbol="bursts"}', values: "0 0 2 0 0 2 0 0 2 0 0 2 0 0 2 0 0 2 0x50"}
      - {series: 'tickwise_stream_regime_level{symbol="brief"}', values: "0x9 2x4 0x55"}
      - {series: 'tickwise_stream_regime_level{symbol="new"}', values: "2 0x69"}
      - {series: 'tickwise_stream_regime_level{symbol="high"}', values: "1x70"}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[19m])
        eval_time: 19m
        exp_samples: []
      # One alert, at every evaluation from 20m to 50m.
      - expr: max without (alertstate) (count_over_time(ALERTS{alertstate="firing"}[50m]))
        eval_time: 50m
        exp_samples:
          - {labels: '{alertname="TickwiseTurbulent",severity="info",symbol="storm"}', value: 31}
      - expr: max without (alertstate) (ALERTS{alertstate="firing"})
        eval_time: 68m
        exp_samples:
          - {labels: '{alertname="TickwiseStreamsUnwatched",severity="info"}', value: 1}

  # Past the cap on series, three streams are silent from the start, and a fourth dies at 30m.
  - interval: 1m
    input_series:
      - {series: 'tickwise_redis_up', values: "1x60"}
      - {series: 'tickwise_stale_streams{named="false",reason="silent"}', values: "3x29 4x30"}
      - {series: 'tickwise_stale_streams{named="false",reason="old"}', values: "0 2 2 0x57"}
      - {series: 'tickwise_stale_streams{named="true",reason="old"}', values: "5x60"}
      - {series: 'tickwise_streams{partition="0"}', values: "89x60"}
      - {series: 'tickwise_streams{partition="1"}', values: "50x24 90x35"}
      - {series: 'tickwise_max_streams{partition="0"}', values: "100x60"}
      - {series: 'tickwise_max_streams{partition="1"}', values: "100x60"}
      - {series: 'tickwise_problems{kind="capacity"}', values: "0x24 1x35"}
      - {series: 'tickwise_problems{kind="behind"}', values: "1 1 0x22 1x35"}
    promql_expr_test:
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 24m
        exp_samples:
          - {labels: '{alertname="TickwiseOtherStreamsStale",reason="silent"}', value: 1}
      - expr: max without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 38m
        exp_samples:
          - {labels: '{alertname="TickwiseOtherStreamsStale",reason="silent"}', value: 1}
          - {labels: '{alertname="TickwiseMoreStreamsStale",reason="silent"}', value: 1}
          - {labels: '{alertname="TickwiseNearlyFull",partition="1"}', value: 1}
          - {labels: '{alertname="TickwiseBehind"}', value: 1}
