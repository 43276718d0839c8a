"""Sends exchanges' public quotes and trades to a service, with ccxt's websocket client."""
