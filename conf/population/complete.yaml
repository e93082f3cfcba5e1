# A fully observed table is the truth. Give the column, or the rate with any slopes.
kind: complete
response_probability: null
response_rate: null
response: {}
nonignorable: 0.0
