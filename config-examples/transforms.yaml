# A shop's own order format, mapped to conversions, sent once each and split by region.
# `postback test config-examples/transforms.yaml` runs the tests at the bottom.
history: { retention: 90d }

sources:
  web:
    type: http
    address: 127.0.0.1:8080

transforms:
  shop:
    type: remap
    inputs: [web]
    source: |
      if .test == true { abort }
      assert!(exists(.id), message: "the order has no id")
      .event_name = "purchase"
      .order_id = to_string!(del(.id))
      .value = del(.total)
      .url = "https://shop.example.com/thanks"
      .user.email = del(.customer.email)
      .user.user_agent = del(.customer.browser)
  paid:
    type: filter
    inputs: [shop]
    condition: .status == "paid"
  once:
    type: dedupe
    inputs: [paid]
    fields: [order_id]
    window: 7d
  region:
    type: route
    inputs: [once]
    route:
      eu: .currency == "EUR"

sinks:
  meta:
    type: meta
    inputs: [region._unmatched]
    pixel_id: 1029384756
    access_token: ${META_TOKEN}
    retry: { policy: persistent }
  meta_eu:
    type: meta
    inputs: [region.eu]
    pixel_id: 5647382910
    access_token: ${META_TOKEN}
    consent: opt_in
    retry: { policy: persistent }

tests:
  - name: a paid order reaches Meta once, with its email hashed
    inputs:
      - &order
        insert_at: web
        type: log
        log_fields:
          id: 1001
          status: paid
          total: "59.90"
          currency: USD
          customer.email: Ana@Example.com
          customer.browser: Mozilla/5.0
      - *order
    outputs:
      - extract_from: shop
        conditions:
          - assert_eq!(.order_id, "1001")
      - extract_from: meta
        expected_event_count: 1
        conditions:
          - type: vrl
            source: |
              assert_eq!(.event_name, "Purchase")
              assert_eq!(.user_data.em, [sha2("ana@example.com", variant: "SHA-256")])
    no_outputs_from: [region.eu]

  - name: an order in euros is not sent without consent
    inputs:
      - insert_at: web
        type: raw
        value: '{"id": 1002, "status": "paid", "total": 20, "currency": "EUR", "customer": {"email": "bo@example.com"}}'
    outputs:
      - extract_from: region.eu
    no_outputs_from: [meta, meta_eu]

  - name: a test order goes nowhere
    inputs:
      - insert_at: shop
        type: vrl
        source: '. = {"id": 1003, "status": "paid", "test": true}'
    no_outputs_from: [shop]
