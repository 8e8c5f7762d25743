# What the shared tests expect of Microsoft UET. docs/platforms/README.md explains each key.
settings:
  tag_id: 97001234
  access_token: ${MICROSOFT_UET_TOKEN}
consent: ad_user_data
test_modes: []
max_batch_events: 1000
confirms: true
resends: true
deduplicates: true
has_probe: true

mock:
  request:
    uri: /v1/1/events
    headers: { authorization: Bearer t }
    events: /data
    body:
      continueOnValidationError: true
      data:
        - eventType: custom
          eventId: order-$ID
          eventName: purchase
          eventTime: 1797843600
          userData: { em: 4bb26b8b92f101c99573641c63f75b49be01b3e266027ae3de0c465077b4345f }
  max_age_days: 7
  bad_event:
    status: 200
    accepted: 1
    at: /error/details/0/index
    starts_with: "1"
  mistakes:
    - { at: /eventType, value: pageLoad, problem: "eventSourceUrl is required" }
