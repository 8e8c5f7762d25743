# What the shared tests expect of LinkedIn. docs/platforms/README.md explains each key.
settings:
  oauth:
    client_id: ${LINKEDIN_CLIENT_ID}
    client_secret: ${LINKEDIN_CLIENT_SECRET}
    refresh_token: ${LINKEDIN_REFRESH_TOKEN}
  events: { purchase: 7654321 }
consent: ad_user_data
test_modes: []
max_batch_events: 5000
confirms: true
resends: true
deduplicates: false
has_probe: true

mock:
  request:
    uri: /rest/conversionEvents
    headers:
      authorization: Bearer t
      linkedin-version: "202609"
      x-restli-protocol-version: 2.0.0
      x-restli-method: BATCH_CREATE
    events: /elements
    body:
      elements:
        - conversion: urn:lla:llaPartnerConversion:1
          conversionHappenedAt: 1797843600000
          eventId: order-$ID
          conversionValue: { currencyCode: USD, amount: "9.50" }
          user:
            userIds:
              - idType: SHA256_EMAIL
                idValue: 4bb26b8b92f101c99573641c63f75b49be01b3e266027ae3de0c465077b4345f
  max_age_days: 90
  bad_event:
    status: 422
    accepted: 0
    at: /message
    starts_with: "Index: 1, ERROR :: "
  mistakes:
    - { at: /conversionValue/amount, value: 9.5, problem: "amount must be a string" }
    - { at: /user/userIds, value: [], problem: "too little to match" }
