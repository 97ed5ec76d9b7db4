"""The state of the service, in Redis. One class owns each family of keys; `connection.Store` holds them all."""
