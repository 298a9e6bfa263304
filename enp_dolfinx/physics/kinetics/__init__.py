"""Rate laws, on electrodes and in the bulk."""
