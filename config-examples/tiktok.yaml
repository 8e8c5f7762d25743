# TikTok's Events API: docs/platforms/tiktok.md
defaults: { phone_region: US, currency: USD, url: "https://shop.example.com/" }
history: { retention: 90d }

sources:
  web: { type: http, address: 127.0.0.1:8080 }

sinks:
  tiktok:
    type: tiktok
    inputs: [web]
    pixel_code: CEXAMPLEPIXEL0000001
    access_token: ${TIKTOK_TOKEN}
    # Takes the events of stores and call centres.
    offline_event_set_id: 7300000000000000001
    # test_event_code: TEST12345
    retry: { policy: persistent }
