"""One scripted run, repeated with each of its calls to Redis and Kafka failing in turn."""
