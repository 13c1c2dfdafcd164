groups:
  - name: lasalle-recording
    rules:
      - record: instance_kind:lasalle_auction_lateness_seconds:p99_rate1m
        expr: |
          histogram_quantile(0.99,
            sum by (job, instance, kind, le) (rate(lasalle_auction_lateness_seconds_bucket[1m])))
      - record: instance_kind:lasalle_auction_duration_seconds:mean1m
        expr: |
          sum by (job, instance, kind) (rate(lasalle_auction_duration_seconds_sum[1m]))
            / sum by (job, instance, kind) (rate(lasalle_auction_duration_seconds_count[1m]))
      - record: instance:lasalle_order_latency_seconds:p99_rate1m
        expr: |
          histogram_quantile(0.99,
            sum by (job, instance, le) (rate(lasalle_order_latency_seconds_bucket[1m])))
      - record: instance:lasalle_journal_sync_seconds:p99_rate1m
        expr: |
          histogram_quantile(0.99,
            sum by (job, instance, le) (rate(lasalle_journal_sync_seconds_bucket[1m])))
      - record: instance:lasalle_trades:rate1m
        expr: sum by (job, instance) (rate(lasalle_trades_total[1m]))
      - record: outcome:lasalle_reservations:rate1m
        expr: sum by (job, outcome) (rate(lasalle_reservations_total[1m]))
