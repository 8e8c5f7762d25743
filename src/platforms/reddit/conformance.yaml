# What the shared tests expect of Reddit. docs/platforms/README.md explains each key.
settings:
  pixel_id: a2_example1
  access_token: ${REDDIT_TOKEN}
consent: ad_user_data
test_modes:
  - { settings: { test_id: t2_test }, records_nothing: false }
max_batch_events: 1000
confirms: true
resends: true
deduplicates: true
has_probe: true

mock:
  request:
    uri: /api/v3/pixels/t2_a/conversion_events
    headers: { authorization: Bearer t, user-agent: "server:shop:1" }
    events: /data/events
    body:
      data:
        events:
          - event_at: 1797843600000
            action_source: WEBSITE
            type: { tracking_type: LEAD }
            user: { email: 4bb26b8b92f101c99573641c63f75b49be01b3e266027ae3de0c465077b4345f }
            metadata: { conversion_id: order-$ID }
  max_age_days: 7
  bad_event:
    status: 400
    accepted: 0
    at: /error/fields/0/field
    starts_with: "$.data.events[1]"
  mistakes:
    - { at: /event_at, value: 1797843600, problem: "event_at is too old" }
    - { at: /user, value: { uuid: 1.x }, problem: "user.uuid must be a UUID" }
