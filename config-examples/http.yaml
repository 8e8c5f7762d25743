# Any partner that takes JSON over HTTP: docs/platforms/http.md
defaults: { phone_region: US, currency: USD }
history: { retention: 90d }

sources:
  web: { type: http, address: 127.0.0.1:8080 }

sinks:
  partner:
    type: http
    inputs: [web]
    url: https://partner.example.com/v1/conversions
    auth: { token: "${PARTNER_TOKEN}" }
    envelope: '{"source": "shop", "events": {{events}}}'
    # Every other field is stored and sent unchanged.
    hash: [user.email, user.phone, user.first_name, user.last_name]
    retry: { policy: persistent }
