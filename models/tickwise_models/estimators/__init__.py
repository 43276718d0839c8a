"""The models as river estimators, one a file. Import them from `tickwise_models`."""
