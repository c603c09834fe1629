"""What people see: rendering, the TAoI chart, and numbers and commands as text."""
