# Sends events to a Google Analytics 4 web stream. See docs/platforms/ga4.md.
history: { retention: 90d }

sources:
  web:
    type: http
    address: 127.0.0.1:8080

sinks:
  ga4:
    type: ga4
    inputs: [web]
    measurement_id: G-AB12CD34EF
    api_secret: ${GA4_API_SECRET}
    events:
      newsletter: join_group
    # GA4 does not deduplicate, so each event gets one attempt. Under any other policy only
    # a refused connection and a 429 are retried.
    retry: { policy: none }
