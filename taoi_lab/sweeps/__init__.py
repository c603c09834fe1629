"""Many scenarios, policies and seeds, on one machine or a cluster, with each result kept."""
