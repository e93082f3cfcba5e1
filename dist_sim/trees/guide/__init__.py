"""GUIDE: tests of predictors, single trees, forests and chained imputation."""
