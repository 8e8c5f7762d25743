# LinkedIn's Conversions API: docs/platforms/linkedin.md
defaults: { phone_region: US, currency: USD }
history: { retention: 90d }

sources:
  web: { type: http, address: 127.0.0.1:8080 }

sinks:
  linkedin:
    type: linkedin
    inputs: [web]
    access_token: ${LINKEDIN_TOKEN}
    # The ids of conversion rules. Other events are skipped.
    events: { purchase: 7654321, lead: 7654322 }
    # LinkedIn retires a version after about a year.
    version: 202609
    retry: { policy: persistent }
