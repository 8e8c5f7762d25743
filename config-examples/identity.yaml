# Gives a late payment the ad click that earned it: docs/identity.md
history: { retention: 90d }

sources:
  # The site's pages, through /postback.js.
  pages:
    type: http
    address: 127.0.0.1:8082
    browser: true
    auth: { public_tokens: ["${PAGE_TOKEN}"] }
    cors: { allowed_origins: ["https://www.example.com"] }
    visitor: { ip: true, user_agent: true, cookies: true }
  # The billing system, which knows only an email address.
  billing: { type: http, address: 127.0.0.1:8080 }

transforms:
  # Anyone can read the pages' token, so they may not claim a sale.
  visits:
    type: filter
    inputs: [pages]
    condition: includes(["identify", "page_view", "sign_up"], .event_name)
  people:
    type: identity
    inputs: [visits, billing]
    retention: 90d
    max_size: 1GiB

sinks:
  meta:
    type: meta
    inputs: [people]
    pixel_id: 1029384756
    access_token: ${META_TOKEN}
    retry: { policy: persistent }

tests:
  - name: a payment gains the click of the visitor who signed up
    inputs:
      - insert_at: pages
        type: log
        log_fields:
          event_name: identify
          url: https://www.example.com/?fbclid=CLICK
          user.anonymous_id: visitor-1
      - insert_at: pages
        type: log
        log_fields: { event_name: identify, user.anonymous_id: visitor-1, user.email: buyer@example.com }
      - &payment
        insert_at: billing
        type: log
        log_fields:
          event_name: purchase
          order_id: "1001"
          action_source: system
          value: 59.9
          currency: USD
          user.email: buyer@example.com
    outputs:
      - extract_from: meta
        expected_event_count: 1
        conditions:
          - ends_with(string!(.user_data.fbc), ".CLICK")

  - name: a refusal in the browser stops the payment
    inputs:
      - insert_at: pages
        type: log
        log_fields: { event_name: identify, consent: false, user.email: buyer@example.com }
      - *payment
    no_outputs_from: [meta]
