"""Short scripts to read and run. `agentqdc demo` lists them."""
