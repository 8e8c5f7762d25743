# What the shared tests expect of Floodlight. docs/platforms/README.md explains each key.
settings:
  advertiser_id: 7531864
  events: { purchase: { type: sales0, cat: purch0 } }
ids: { dclid: D1 }
consent: ad_user_data
test_modes: []
max_batch_events: 1
confirms: false
resends: true
deduplicates: false
has_probe: false
other_success_statuses: [302]

mock:
  request:
    uri: /ddm/activity/src=1;type=a;cat=b;ord=order-$ID
