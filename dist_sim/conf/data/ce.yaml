kind: ce
path: null
