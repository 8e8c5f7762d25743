# What the shared tests expect of the `http` sink. docs/platforms/README.md explains each key.
settings:
  url: http://127.0.0.1:9/hook?key=${PARTNER_SECRET}
  auth: { token: "${PARTNER_TOKEN}" }
  hash: [user.email, user.phone]
consent: ad_user_data
test_modes: []
max_batch_events: null
confirms: true
resends: true
deduplicates: true
has_probe: false

mock:
  request:
    uri: /v1/hook
    events: /batch/rows
    body:
      batch: { rows: [{ event_id: order-$ID }] }
