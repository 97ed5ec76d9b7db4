"""Plans out to cellular equipment: `a1` steers users, by way of `id_map`, and `masks` sets blocks and powers."""
