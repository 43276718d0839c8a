"""All that is stored or logged, with the migrations from earlier versions."""
