"""`cellweave agent`: one Wi-Fi radio, run by hostapd, as one AP of a network. It loads no solver and no server."""
