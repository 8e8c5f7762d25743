# What the shared tests expect of Microsoft Advertising. docs/platforms/README.md explains each key.
settings:
  customer_id: 250001234
  account_id: 180005678
  developer_token: ${MICROSOFT_DEVELOPER_TOKEN}
  oauth:
    client_id: ${MICROSOFT_CLIENT_ID}
    client_secret: ${MICROSOFT_CLIENT_SECRET}
    refresh_token: ${MICROSOFT_REFRESH_TOKEN}
  events: { purchase: Purchase }
ids: { msclkid: $ID }
consent: ad_user_data
test_modes: []
max_batch_events: 1000
confirms: true
resends: true
deduplicates: true
has_probe: true

mock:
  request:
    uri: /CampaignManagement/v13/OfflineConversions/Apply
    headers: { authorization: Bearer t, developertoken: d, customerid: "1", customeraccountid: "2" }
    events: /OfflineConversions
    body:
      OfflineConversions:
        - { ConversionName: Sale, ConversionTime: "2026-12-21T09:00:00Z", MicrosoftClickId: $ID }
  max_age_days: 90
  bad_event:
    status: 200
    accepted: 1
    at: /PartialErrors/0/Index
    starts_with: "1"
  faults:
    throttle: { status: 400, at: /Errors/0/Code, is: 117 }
  mistakes:
    - { at: /ConversionTime, value: "2026-12-21T10:00:00+01:00", problem: "in UTC" }
