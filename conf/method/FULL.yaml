# The sample mean had everyone responded.
FULL: {}
