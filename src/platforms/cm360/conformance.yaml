# What the shared tests expect of Campaign Manager 360. docs/platforms/README.md explains each key.
settings:
  profile_id: 8642097
  configuration_id: 7531864
  oauth:
    client_id: ${CM360_CLIENT_ID}
    client_secret: ${CM360_CLIENT_SECRET}
    refresh_token: ${CM360_REFRESH_TOKEN}
  events: { purchase: 24680135 }
ids: { dclid: D1 }
consent: ad_user_data
test_modes: []
max_batch_events: 1000
confirms: true
resends: true
deduplicates: true
has_probe: true

mock:
  request:
    uri: /dfareporting/v5/userprofiles/1/conversions/batchinsert
    headers: { authorization: Bearer t }
    events: /conversions
    body:
      conversions:
        - floodlightConfigurationId: "1"
          floodlightActivityId: "2"
          timestampMicros: "1797843600000000"
          ordinal: order-$ID
          quantity: "1"
          value: 9.5
          dclid: D
  max_age_days: 28
  bad_event:
    status: 200
    accepted: 1
    at: /status/1/errors/0/code
    starts_with: "INVALID_ARGUMENT"
  faults:
    throttle: { status: 403, at: /error/errors/0/reason, is: userRateLimitExceeded }
  mistakes:
    - { at: /dclid, value: null, problem: "exactly one of" }
