# Sends events to a Microsoft UET tag. See docs/platforms/microsoft_uet.md.
history: { retention: 90d }

sources:
  web:
    type: http
    address: 127.0.0.1:8080

sinks:
  microsoft_uet:
    type: microsoft_uet
    inputs: [web]
    tag_id: 97000001
    access_token: ${MICROSOFT_UET_TOKEN}
    events:
      lead: submit_lead_form
    retry: { policy: persistent }
