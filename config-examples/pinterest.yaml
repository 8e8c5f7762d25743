# Pinterest's Conversions API: docs/platforms/pinterest.md
defaults: { phone_region: US, currency: USD }
history: { retention: 90d }

sources:
  web: { type: http, address: 127.0.0.1:8080 }

sinks:
  pinterest:
    type: pinterest
    inputs: [web]
    ad_account_id: 549755885175
    access_token: ${PINTEREST_TOKEN}
    # test: true
    retry: { policy: persistent }
