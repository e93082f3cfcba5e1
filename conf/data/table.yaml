kind: table
path: null
target: null
