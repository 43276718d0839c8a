"""What every model is built from: compiling, vectors, ridge regression, state and batches."""
