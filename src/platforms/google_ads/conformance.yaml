# What the shared tests expect of Google Ads. docs/platforms/README.md explains each key.
settings:
  customer_id: 1112223333
  oauth:
    client_id: ${GOOGLE_ADS_CLIENT_ID}
    client_secret: ${GOOGLE_ADS_CLIENT_SECRET}
    refresh_token: ${GOOGLE_ADS_REFRESH_TOKEN}
  events: { purchase: 987654321 }
consent: ad_user_data
test_modes:
  - { settings: { validate_only: true }, records_nothing: true }
max_batch_events: 2000
confirms: true
resends: true
deduplicates: true
has_probe: true

mock:
  request:
    uri: /v1/events:ingest
    headers: { authorization: Bearer t }
    events: /events
    body:
      encoding: HEX
      destinations:
        - productDestinationId: "2"
          operatingAccount: { accountType: GOOGLE_ADS, accountId: "1112223333" }
      events:
        - eventTimestamp: "2026-12-21T09:00:00Z"
          eventSource: WEB
          transactionId: order-$ID
          userData:
            userIdentifiers:
              - emailAddress: 4bb26b8b92f101c99573641c63f75b49be01b3e266027ae3de0c465077b4345f
  max_age_days: 90
  bad_event:
    status: 400
    accepted: 0
    at: /error/details/2/fieldViolations/0/field
    starts_with: "events.events[1]"
  mistakes:
    - { at: /eventSource, value: null, problem: "eventSource is required" }
    - { at: /eventTimestamp, value: "2026-12-21 09:00:00Z", problem: "an RFC 3339 time" }
