# Imputation by ridge regression.
REG: {}
