# Reddit's Conversions API: docs/platforms/reddit.md
defaults: { phone_region: US, currency: USD }
history: { retention: 90d }

sources:
  web: { type: http, address: 127.0.0.1:8080 }

sinks:
  reddit:
    type: reddit
    inputs: [web]
    pixel_id: a2_example
    access_token: ${REDDIT_TOKEN}
    events: { demo_booked: LEAD }
    # test_id: t2_example
    retry: { policy: persistent }
