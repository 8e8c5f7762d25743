# Imports a spreadsheet of sales made in a shop, sends them to Meta, and ends.
# Try it from the top of the repository:
#   postback run --sandbox --config config-examples/csv-import.yaml
defaults:
  # For values that leave these out. The example has no time column, so that it never grows too old for
  # Meta: each sale takes the time of the import. A real export should have one.
  timezone: America/New_York
  date_order: month_first
  phone_region: US

history: { retention: 90d }

sources:
  sales:
    type: file
    include: [config-examples/store-sales.csv]
    read_once: true
    format: csv
    csv:
      # `Event Name`, `E-mail`, `Total` and the like need no entry.
      columns:
        Receipt: order_id
        Channel: action_source
        Branch: properties.branch

sinks:
  meta:
    type: meta
    inputs: [sales]
    pixel_id: 1029384756
    access_token: ${META_TOKEN:-not-needed-in-the-sandbox}
    retry: { policy: persistent }
