# The running cluster that this machine belongs to.
address: auto
