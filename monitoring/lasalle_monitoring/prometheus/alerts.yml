groups:
  - name: lasalle-alerts
    rules:
      - alert: LasalleProcessDown
        expr: up{job="lasalle"} == 0
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has not answered for 15 seconds"
          description: Run `lasalle status`, and read what `lasalle up` printed.

      # A process that comes back within seconds each time never looks down.
      - alert: LasalleProcessRestarting
        expr: changes(lasalle_process_restarts_total[5m]) >= 3
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} was restarted {{ $value }} times in five minutes"
          description: Read what `lasalle up` printed about its exits.

      - alert: LasalleAuctionsLate
        expr: instance_kind:lasalle_auction_lateness_seconds:p99_rate1m > 0.05
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.kind }} auctions on {{ $labels.instance }} end more than 50 ms late"
          description: The shard is overloaded, or it waits for its disk or for CBSX.

      - alert: LasalleHoldStuck
        expr: lasalle_oldest_hold_age_seconds > 5
        labels:
          severity: critical
        annotations:
          summary: "CBSX has held shares for {{ $labels.class }} for more than five seconds"
          description: A hold never expires. Bring back the class's shard, which alone can end it.

      - alert: LasalleCbsxUnreachable
        expr: min by (job, instance) (lasalle_cbsx_up) == 0
        for: 10s
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has not heard from CBSX for ten seconds"
          description: Stock-option orders rest without trading. All other trading goes on.

      - alert: LasalleJournalSlow
        expr: instance:lasalle_journal_sync_seconds:p99_rate1m > 0.05
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "The journal of {{ $labels.instance }} takes more than 50 ms to sync"
          description: Every result waits for the sync. Move the data folder to a faster disk.

      - alert: LasalleBookStopped
        expr: lasalle_book_stopped == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.class }} on {{ $labels.instance }} has stopped after a fault"
          description: The other books go on. Read what `lasalle up` printed about the fault.
