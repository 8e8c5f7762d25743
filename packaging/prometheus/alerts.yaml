# Alert rules for postback. Add this file to Prometheus's `rule_files`, and scrape each instance's
# /metrics under the job name `postback`.
groups:
  - name: postback
    rules:
      - alert: PostbackDown
        expr: up{job="postback"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is unreachable"
          description: It may not be accepting events. Read its log.

      - alert: PostbackProblem
        expr: postback_problem{code!~"outbox_full|sink_held|backlog_old|dead_letters|not_shipped"}
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has the problem {{ $labels.code }} {{ $labels.component }}"
          description: "`postback status` and the dashboard say what to do, and by when."

      - alert: PostbackOutboxFilling
        expr: postback_problem{code="outbox_full"}
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The outbox, a buffer or the disk of {{ $labels.instance }} is short of room {{ $labels.component }}"
          description: Once it is full, new events are refused or dropped. `postback status` names what fills it.

      - alert: PostbackSinkHeld
        expr: postback_problem{code="sink_held"}
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.component }} is held: its credentials or settings are rejected"
          description: Its events wait until their retries run out. Read the last error in `postback status`, fix the config and reload.

      - alert: PostbackEventsDropped
        expr: increase(postback_events_dropped_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.sink }} has dropped events"
          description: They failed and were not kept, so they cannot be replayed. The log has the cause.

      - alert: PostbackBacklogOld
        expr: postback_problem{code="backlog_old"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "An event has waited over an hour for {{ $labels.component }}"
          description: The platform is down or throttling, or the rate limit is too low.

      - alert: PostbackDeadLetters
        expr: postback_problem{code="dead_letters"}
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.component }} has dead letters"
          description: Run `postback dlq list` for the cause and a hint, then replay them.

      - alert: PostbackDeadLettersNotShipped
        expr: postback_problem{code="not_shipped"}
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: "The dead letters of {{ $labels.component }} are not reaching AWS"
          description: They are safe on the local disk. The log names the missing permission or resource.

      - alert: PostbackTransformFailing
        expr: increase(postback_transform_events_failed_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The transform {{ $labels.transform }} fails on some events"
          description: They are kept as dead letters with the reason `unreadable`.

      - alert: PostbackInputRejected
        expr: increase(postback_source_events_rejected_total[15m]) > 0.01 * increase(postback_source_events_accepted_total[15m])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The source {{ $labels.source }} cannot read over 1% of its input"
          description: An HTTP sender is told why in the reply. Other sources keep the input as dead letters.

      - alert: PostbackSourceSilent
        expr: increase(postback_source_events_accepted_total[2h]) == 0 and increase(postback_source_events_accepted_total[2h] offset 1d) > 100
        labels: { severity: warning }
        annotations:
          summary: "The source {{ $labels.source }} has had no event for two hours"
          description: It was busy at this time yesterday. Check the sender.
