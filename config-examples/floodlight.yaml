# Calls Floodlight tags for events in an app. See docs/platforms/floodlight.md.
history: { retention: 90d }

sources:
  web:
    type: http
    address: 127.0.0.1:8080

sinks:
  floodlight:
    type: floodlight
    inputs: [web]
    advertiser_id: 7654321
    events:
      purchase: { type: sales0, cat: purch0 }
      sign_up: { type: count0, cat: signu0, counting: unique }
    currency: USD
    custom_variables:
      u1: plan
    # A call is dated when it arrives, and Google does not promise to deduplicate it.
    retry: { policy: standard }
