# The mean of the respondents.
SIM: {}
