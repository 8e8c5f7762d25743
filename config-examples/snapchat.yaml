# Snapchat's Conversions API: docs/platforms/snapchat.md
defaults: { phone_region: US, currency: USD }
history: { retention: 90d }

sources:
  web: { type: http, address: 127.0.0.1:8080 }

sinks:
  snapchat:
    type: snapchat
    inputs: [web]
    pixel_id: 5b1c0c1e-0000-4000-8000-000000001000
    access_token: ${SNAPCHAT_TOKEN}
    # A name that is not standard is skipped unless it is here.
    events: { demo_booked: CUSTOM_EVENT_1 }
    # test: true
    retry: { policy: persistent }
